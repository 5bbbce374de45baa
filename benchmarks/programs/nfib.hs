import System.Environment (getArgs)

nfib :: Int -> Int
nfib n
  | n < 2 = 1
  | otherwise = nfib (n - 1) + nfib (n - 2) + 1

main :: IO ()
main = getArgs >>= print . nfib . read . head
