import System.Environment (getArgs)

sieve :: [Int] -> [Int]
sieve (p : xs) = p : sieve [x | x <- xs, x `rem` p /= 0]

prime :: Int -> Int
prime n = sieve [2 ..] !! (n - 1)

main :: IO ()
main = getArgs >>= print . prime . read . head
