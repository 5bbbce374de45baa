import System.Environment (getArgs)
import Control.Monad (foldM, when)

step :: Int -> Int -> IO Int
step balance n = do
  next <- return ((balance * 3 + n) `rem` 10007)
  when (next `rem` 100 == 0) (putStrLn (show next))
  return next

run :: Int -> IO ()
run n = foldM step 0 [1 .. n] >>= print

main :: IO ()
main = getArgs >>= run . read . head
