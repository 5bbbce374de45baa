import System.Environment (getArgs)
import Data.List (foldl', sort)

mergeSort :: [Int] -> [Int]
mergeSort [] = []
mergeSort [x] = [x]
mergeSort xs = merged (mergeSort front) (mergeSort back)
  where
    (front, back) = splitAt (length xs `div` 2) xs

merged :: [Int] -> [Int] -> [Int]
merged [] ys = ys
merged xs [] = xs
merged xs@(x : xt) ys@(y : yt)
  | x <= y = x : merged xt ys
  | otherwise = y : merged xs yt

checksum :: [Int] -> Int
checksum xs = foldl' (\h x -> (h * 31 + x) `rem` 1000003) 0 xs

randoms :: Int -> [Int]
randoms n = take n (iterate (\x -> (x * 75 + 74) `rem` 65537) 1)

run :: Int -> Int
run n = checksum (mergeSort xs) + checksum (sort xs)
  where
    xs = randoms n

main :: IO ()
main = getArgs >>= print . run . read . head
