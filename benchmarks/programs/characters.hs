import System.Environment (getArgs)
import Data.Char (chr, isAlpha, ord, toUpper)
import Data.List (group)

rotate :: Char -> Char
rotate c = chr ((ord c - ord 'A' + 13) `rem` 26 + ord 'A')

run :: Int -> Int
run n = length secret + length (group secret)
  where
    text = concat (replicate n "The quick brown fox will jump over 12 lazy dogs, too. ")
    secret = map rotate (map toUpper (filter isAlpha text))

main :: IO ()
main = getArgs >>= print . run . read . head
