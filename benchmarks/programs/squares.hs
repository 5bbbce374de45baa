import System.Environment (getArgs)

squares :: Integer -> Integer
squares n = sum (map (\x -> x * x) (filter (\x -> x `rem` 3 == 0) [1 .. n]))

main :: IO ()
main = getArgs >>= print . squares . read . head
