import Data.List (foldl')
import System.Environment (getArgs)

steps :: Int -> Int
steps n = go n 0
  where
    go 1 k = k
    go m k
      | even m = go (m `quot` 2) (k + 1)
      | otherwise = go (3 * m + 1) (k + 1)

longest :: Int -> Int
longest limit = foldl' max 0 [steps n | n <- [1 .. limit]]

main :: IO ()
main = getArgs >>= print . longest . read . head
