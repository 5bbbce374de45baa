import System.Environment (getArgs)

nfib :: (Num a, Ord a) => a -> a
nfib n
  | n < 2 = 1
  | otherwise = nfib (n - 1) + nfib (n - 2) + 1

main :: IO ()
main = getArgs >>= print . (nfib :: Int -> Int) . read . head
