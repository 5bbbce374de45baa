import System.Environment (getArgs)
import Data.List (foldl')
import qualified Data.Map as Map

randoms :: Int -> [Int]
randoms n = take n (iterate (\x -> (x * 75 + 74) `rem` 65537) 1)

run :: Int -> Int
run n = sum [Map.findWithDefault 0 key counts | key <- wanted]
  where
    wanted = [x `rem` 5000 | x <- randoms n]
    counts = foldl' (\m key -> Map.insertWith (+) key 1 m) Map.empty wanted

main :: IO ()
main = getArgs >>= print . run . read . head
