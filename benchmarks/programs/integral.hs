import System.Environment (getArgs)

integrate :: (Double -> Double) -> Double -> Double -> Int -> Double
integrate f a b n = h * sum [f (a + h * fromIntegral i) | i <- [0 .. n - 1]]
  where
    h = (b - a) / fromIntegral n

millionths :: Int -> Int
millionths n = floor (4.0e6 * integrate (\x -> sqrt (1 - x * x)) 0 1 n)

main :: IO ()
main = getArgs >>= print . millionths . read . head
