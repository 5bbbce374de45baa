"""A headless Neovim, whose own client talks to `esther lsp`. A test sends it Lua, and gets JSON back."""

import json
import subprocess

from support.shells import ESTHER

_EDITOR = r"""
local client = vim.lsp.start_client{
  name = "esther", cmd = {ESTHER, "lsp"}, root_dir = vim.fn.getcwd(), flags = {debounce_text_changes = 0},
  on_exit = function(code) status = code end,
}
local checked, publish = {}, vim.lsp.handlers["textDocument/publishDiagnostics"]
vim.lsp.handlers["textDocument/publishDiagnostics"] = function(error, result, ...)
  checked[vim.uri_to_bufnr(result.uri)] = result.version
  publish(error, result, ...)
end

-- Turns are counted, not seconds, so a machine that stands still uses up none of the allowance.
function await(condition)
  for _ = 1, 6000 do
    if vim.wait(100, condition, 5) then return end
    assert(not status, "the server has ended")
  end
  error("the server did not answer")
end

function open(path)
  vim.cmd("hide edit " .. vim.fn.fnameescape(path))
  vim.lsp.buf_attach_client(0, client)
  await(function() return vim.lsp.get_client_by_id(client).initialized end)
end

function text() return table.concat(vim.api.nvim_buf_get_lines(0, 0, -1, true), "\n") .. "\n" end

function write(new) vim.api.nvim_buf_set_lines(0, 0, -1, true, vim.split(new:sub(1, -2), "\n")) end

function diagnostics()
  local buffer, found = vim.api.nvim_get_current_buf(), {}
  await(function() return checked[buffer] == vim.lsp.util.buf_versions[buffer] end)
  for _, each in ipairs(vim.diagnostic.get(buffer)) do
    local marked = vim.api.nvim_buf_get_text(buffer, each.lnum, each.col, each.end_lnum, each.end_col, {})
    table.insert(found, {each.lnum + 1, table.concat(marked, "\n"), each.severity, each.message})
  end
  return found
end

-- Asks with the cursor just after the first place where the buffer has this text.
function ask(method, after, more)
  local before = vim.split(text():sub(1, select(2, text():find(after, 1, true))), "\n")
  vim.o.virtualedit = "onemore"
  vim.api.nvim_win_set_cursor(0, {#before, #before[#before]})
  local parameters = vim.tbl_extend("force", vim.lsp.util.make_position_params(), more or {})
  local answer
  vim.lsp.buf_request(0, "textDocument/" .. method, parameters, function(error, result)
    answer = {error = error, result = result}
  end)
  await(function() return answer ~= nil end)
  assert(not answer.error, answer.error and answer.error.message)
  return answer.result
end

function places(locations)
  local found = {}
  for _, each in ipairs(vim.lsp.util.locations_to_items(locations, "utf-16")) do
    table.insert(found, {vim.fn.fnamemodify(each.filename, ":t"), each.lnum, each.text:sub(each.col)})
  end
  return found
end

for line in io.lines() do
  local name, arguments = unpack(vim.fn.json_decode(line))
  local has_worked, result = pcall(assert(loadstring(name)), unpack(arguments))
  io.stdout:write(vim.fn.json_encode({has_worked, result == nil and vim.NIL or result}), "\n")
  io.stdout:flush()
end
vim.lsp.stop_client(client)
await(function() return status ~= nil end)
vim.cmd("cquit! " .. status)
"""


class EditorError(Exception):
    pass


class Neovim:
    def __init__(self, folder):
        (script := folder / "editor.lua").write_text(_EDITOR.replace("ESTHER", json.dumps(str(ESTHER))))
        command = ["env", f"XDG_CACHE_HOME={folder}", f"XDG_STATE_HOME={folder}", "nvim", "--headless", "--clean", "-n"]
        self.process = subprocess.Popen(
            [*command, "-c", f"luafile {script}", "-c", "cquit"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __call__(self, lua, *arguments):
        """Run Lua, in which `...` is the arguments."""
        print(json.dumps([lua, arguments]), file=self.process.stdin, flush=True)
        has_worked, result = json.loads(self.process.stdout.readline())
        if not has_worked:
            raise EditorError(result)
        return result

    def close(self):
        self.process.communicate()
        assert self.process.returncode == 0
