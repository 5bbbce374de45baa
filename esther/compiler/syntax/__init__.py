"""Text to syntax tree: lexer, layout rule, and an LALR parser whose tables lark makes from `grammar.lark`."""
