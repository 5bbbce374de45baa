from support.terminal import *
def test_x(home):
    with Terminal() as t:
        t.enter("40 + 2"); t.enter("printf foo"); t.send("map (\\x -> x) [1]"); t.wait_for(":: [Int]"); print(t.text())
        t.send(ctrl("c")); t.wait_for_prompt(); t.send("(1 +\r2)\r"); t.wait_for("3 :: Int"); t.send("1 + True"); t.wait_for("Bool"); print(t.text())
        t.send(ctrl("u")+ctrl("d")); assert t.wait_for_exit()==0
