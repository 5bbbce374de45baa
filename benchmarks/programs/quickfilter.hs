import System.Environment (getArgs)
import Data.List (foldl')

quicksort :: [Int] -> [Int]
quicksort [] = []
quicksort (p : xs) = quicksort (filter (\x -> x < p) xs) ++ (p : quicksort (filter (\x -> x >= p) xs))

randoms :: Int -> [Int]
randoms n = take n (iterate (\x -> (x * 1103515245 + 12345) `rem` 2147483648) 1)

checksum :: [Int] -> Int
checksum xs = foldl' (\h x -> (h * 31 + x) `rem` 1000003) 0 xs

run :: Int -> Int
run n = checksum (quicksort (randoms n))

main :: IO ()
main = getArgs >>= print . run . read . head
