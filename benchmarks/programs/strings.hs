import System.Environment (getArgs)
import Data.Char (toUpper)
import Data.List (isSuffixOf)

entry :: Int -> String
entry n = unwords ["user" ++ show (n `rem` 97), "got", "/page/" ++ show n, if n `rem` 3 == 0 then "failed" else "ok"]

shout :: String -> String
shout line = unwords (reverse (words (map toUpper line)))

run :: Int -> Int
run n = length (unlines [shout line | line <- lines text, "ok" `isSuffixOf` line])
  where
    text = unlines (map entry [1 .. n])

main :: IO ()
main = getArgs >>= print . run . read . head
