{-# LANGUAGE BangPatterns #-}

import System.Environment (getArgs)

escape :: Double -> Double -> Int
escape !cr !ci = go 0 0 0
  where
    go !x !y !n
      | n >= 200 || x * x + y * y > 4 = n
      | otherwise = go (x * x - y * y + cr) (2 * x * y + ci) (n + 1)

total :: Int -> Int
total side = sum [escape (at i - 2) (at j - 1.5) | i <- [0 .. side - 1], j <- [0 .. side - 1]]
  where
    at k = 3 * fromIntegral k / fromIntegral side

main :: IO ()
main = getArgs >>= print . total . read . head
