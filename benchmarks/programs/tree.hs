import System.Environment (getArgs)
import Data.List (foldl')

data Tree = Leaf | Node Tree Int Tree

add :: Tree -> Int -> Tree
add Leaf x = Node Leaf x Leaf
add tree@(Node left y right) x
  | x < y = Node (add left x) y right
  | x > y = Node left y (add right x)
  | otherwise = tree

depth :: Tree -> Int
depth Leaf = 0
depth (Node left _ right) = 1 + max (depth left) (depth right)

total :: Tree -> Int
total Leaf = 0
total (Node left x right) = total left + x + total right

randoms :: Int -> [Int]
randoms n = take n (iterate (\x -> (x * 75 + 74) `rem` 65537) 1)

run :: Int -> Int
run n = total tree + depth tree
  where
    tree = foldl' add Leaf (randoms n)

main :: IO ()
main = getArgs >>= print . run . read . head
