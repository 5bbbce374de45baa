import System.Environment (getArgs)
import Data.Char (digitToInt, isAlpha, isAlphaNum, isDigit, isSpace)
import Data.List (foldl')

data Token = Number Int | Name [Char] | Sign Char

tokens :: [Char] -> [Token]
tokens [] = []
tokens text@(c : cs)
  | isSpace c = tokens cs
  | isDigit c = let (digits, rest) = span isDigit text in Number (value digits) : tokens rest
  | isAlpha c = let (letters, rest) = span isAlphaNum text in Name letters : tokens rest
  | otherwise = Sign c : tokens cs

value :: [Char] -> Int
value digits = foldl' (\n d -> n * 10 + digitToInt d) 0 digits

weight :: Token -> Int
weight (Number n) = n
weight (Name letters) = length letters
weight (Sign _) = 1

run :: Int -> Int
run n = sum (map weight (tokens (concat (replicate n "total2 = (price + 1250) * quantity; "))))

main :: IO ()
main = getArgs >>= print . run . read . head
