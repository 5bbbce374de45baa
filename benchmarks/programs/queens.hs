import System.Environment (getArgs)

queens :: Int -> [[Int]]
queens n = place n
  where
    place 0 = [[]]
    place k = [q : qs | qs <- place (k - 1), q <- [1 .. n], safe q qs]

safe :: Int -> [Int] -> Bool
safe q qs = and [q /= c && abs (q - c) /= d | (c, d) <- zip qs [1 ..]]

main :: IO ()
main = getArgs >>= print . length . queens . read . head
