import System.Environment (getArgs)

data Expr = Num Integer | Var String | Add Expr Expr | Mul Expr Expr | Mod Expr Expr
          | IfZero Expr Expr Expr | Let String Expr Expr

eval :: [(String, Integer)] -> Expr -> Integer
eval env (Num n) = n
eval env (Var name) = valueOf name env
eval env (Add a b) = eval env a + eval env b
eval env (Mul a b) = eval env a * eval env b
eval env (Mod a b) = eval env a `rem` eval env b
eval env (IfZero test yes no) = if eval env test == 0 then eval env yes else eval env no
eval env (Let name value body) = eval ((name, eval env value) : env) body

valueOf :: String -> [(String, Integer)] -> Integer
valueOf name ((key, value) : rest)
  | key == name = value
  | otherwise = valueOf name rest

program :: Expr
program = Let "y" (Mod (Mul (Var "x") (Var "x")) (Num 1009))
  (Let "z" (Add (Mul (Var "y") (Num 3)) (Var "x"))
    (IfZero (Mod (Var "z") (Num 3)) (Add (Var "y") (Num 1)) (Mod (Mul (Var "z") (Var "y")) (Num 101))))

run :: Integer -> Integer
run n = sum [eval [("x", x)] program | x <- [1 .. n]]

main :: IO ()
main = getArgs >>= print . run . read . head
