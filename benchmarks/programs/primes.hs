import System.Environment (getArgs)

isPrime :: Int -> Bool
isPrime n = n > 1 && all (\d -> n `rem` d /= 0) (takeWhile (\d -> d * d <= n) [2 ..])

main :: IO ()
main = getArgs >>= \[limit] -> print (length (filter isPrime [1 .. read limit]))
