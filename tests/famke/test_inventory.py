"""Groups, aliases of the ssh config, and the import of Ansible's inventories. No host is called."""

import os
import shlex
import shutil

import pytest
from click.testing import CliRunner

from famke.cli import main
from famke.config import hosts, inventory
from famke.errors import FamkeError

KEY = "ab" * 32


@pytest.fixture(autouse=True)
def place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ESTHER_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("FAMKE_SSH", shlex.join(["ssh", "-F", str(tmp_path / "config")]))
    (tmp_path / "config").touch()


def host(*words):
    result = CliRunner().invoke(main, ["host", *words], catch_exceptions=False)
    return result.exit_code, result.output


def write(files):
    for name, text in files.items():
        os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
        with open(name, "w", newline="") as file:
            file.write(text)


def entries():
    return hosts.load(os.environ["ESTHER_HOME"])


def imported(text, name="hosts", **others):
    write({name: text, **others})
    status, output = host("import", name)
    assert status == 0, output
    return entries()


def summary(found):
    return {name: (str(entry.host), entry.groups, entry.variables) for name, entry in found.items()}


def test_groups_are_expanded_in_order_and_a_member_comes_once():
    host("add", "b", "ssh://b", "--group", "web,eu", "--var", 'motd=two "lines"\nhere', "--command", "env --group x f")
    host("add", "a", "there:1", KEY, "--group", "web")
    host("add", "c", "local")
    host("add", "b", "ssh://b2", "--group", "web", "--group", "@eu", "--var", 'motd=two "lines"\nhere')
    found = entries()
    assert summary(found)["b"] == ("ssh://b2", ("web", "eu"), {"motd": 'two "lines"\nhere'})
    assert inventory.expand(found, ["a", "@eu", "x", "@web", "x"]) == ["a", "b", "x", "x"]
    assert [inventory.expand(found, [group]) for group in ("@all", "@ungrouped")] == [["b", "a", "c"], ["c"]]
    with pytest.raises(FamkeError, match=r'"@wbe" is empty.*did you mean "@web"'):
        inventory.expand(found, ["@wbe"])
    for name, advice in [("@web", "is a group, but one host"), ("web", 'did you mean the group "@web"')]:
        with pytest.raises(FamkeError, match=advice):
            inventory.resolve(found, name)


def test_a_group_is_not_given_without_a_host_whose_line_is_wrong():
    write({"home/famke/hosts": "# mine\nold ssh://me@old:22 famke\na ssh://a --group web\nb ssh://b:x --group web\n"})
    assert inventory.resolve(entries(), "old") == hosts.SshHost("old", 22, "me", "famke")
    with pytest.raises(FamkeError, match="The entry of the host b is wrong"):
        inventory.expand(entries(), ["@web"])
    host("add", "b", "ssh://b", "--group", "web")
    assert inventory.expand(entries(), ["@web"]) == ["a", "b"]


@pytest.mark.parametrize("option", [("--group", "a b"), ("--group", "all"), ("--var", "x"), ("--var", "=x")])
def test_a_wrong_option_adds_nothing(option):
    assert host("add", "a", "ssh://a", *option)[0] == 1 and entries() == {}


@pytest.mark.skipif(not shutil.which("ssh"), reason="needs the package openssh-client")
def test_only_a_name_that_the_ssh_config_spells_out_is_an_alias(tmp_path):
    config = f"""Include "{tmp_path}/more files/*"
Host *
  Compression yes
host=web1 "web2" db* !db9 # cache
  Include {tmp_path}/within
Match originalhost lab1,lab2 user deploy
Match exec "echo %n >> {tmp_path}/asked"
"""
    write({"config": config, "more files/a": "Host included\n", "within": "Host db1 unreachable\n"})
    for name in "web1", "web2", "included", "lab2", "db1":
        assert inventory.resolve({}, name) == hosts.alias(name)
    for name, advice in [
        ("wbe1", 'did you mean "web1"'),
        ("WEB1", 'did you mean "web1"'),
        ("db2", r'the pattern `db\*` is no alias, so write "ssh://db2"'),
        *[(name, "no host named") for name in ("cache", "db9", "!db9", "db*", "*", "unreachable", "-v")],
    ]:
        with pytest.raises(FamkeError, match=advice):
            inventory.resolve({}, name)
    assert set((tmp_path / "asked").read_text().split()) == {"localhost", "db1", "unreachable"}
    assert list(inventory.known_hosts({})) == ["included", "lab1", "lab2", "web1", "web2", "localhost"]
    write({"config": "Hots web1\n"})
    with pytest.raises(FamkeError, match=r"ssh cannot read its config: .*line 1: Bad configuration option"):
        inventory.resolve({}, "web1")


INI = """; The fleet
loose ansible_host=fe80::1 ansible_ssh_port=23
[web]  # the front
web[01:03:2]:2222 role=front note="two words" ports="[80, 443]"  # a comment
[db]
db-[a:b] ansible_ssh_host=10.0.0.9 ansible_user=pg
[prod:children]
web
db
[prod:vars]
role = "any"
tier=prod
ansible_user={{ deployer }}
[web:vars]
tier=web
[all:vars]
deployer=ops
tier=all
"""
YAML = """all:
  hosts:
    loose: {ansible_host: "fe80::1", ansible_ssh_port: 23}
  vars: {deployer: ops, tier: all}
  children:
    prod:
      vars: {role: any, tier: prod, ansible_user: "{{ deployer }}"}
      children:
        web:
          vars: &front {tier: web}
          hosts:
            web[01:03:2]:2222:
              <<: *front
              role: front
              note: two words
              ports: [80, 443]
        db:
db:
  hosts:
    db-[a:b]: {ansible_ssh_host: 10.0.0.9, ansible_user: pg}
"""


@pytest.mark.parametrize("name", ["hosts", "with suffix", "crlf and mark"])
@pytest.mark.parametrize(("text", "suffix"), [(INI, ".ini"), (YAML, ".yml")], ids=["ini", "yaml"])
def test_both_forms_give_the_same_hosts(text, suffix, name):
    text = "\ufeff" + text.replace("\n", "\r\n") if "crlf" in name else text
    front = {"deployer": "ops", "tier": "web", "role": "front", "note": "two words", "ports": "[80, 443]"}
    back = ("ssh://pg@10.0.0.9", ("db", "prod"), {"deployer": "ops", "tier": "prod", "role": "any"})
    assert summary(imported(text, name + suffix * ("suffix" in name))) == {
        "loose": ("ssh://[fe80::1]:23", (), {"deployer": "ops", "tier": "all"}),
        "web01": ("ssh://ops@web01:2222", ("prod", "web"), front),
        "web03": ("ssh://ops@web03:2222", ("prod", "web"), front),
        "db-a": back,
        "db-b": back,
    }


def test_a_folder_and_the_order_of_variables():
    write({
        "site/1.ini": "[a]\nh line=host file=host\n[b]\nh\n[c]\nh\n[a:vars]\nansible_group_priority=2\nfirst=a\n",
        "site/2.yml": "b: {vars: {first: b, last: b, beside: b}}\nc: {vars: {last: c}}\n",
        "site/README.md": "not an inventory",
        "site/group_vars/all.yml": "beside: all\nline: all\ndeep: all",
        "site/group_vars/b/more/deep.yaml": "deep: b",
        "site/host_vars/h": "file: beside",
    })  # fmt: skip
    assert host("import", "site") == (0, "added 1: h\n")
    expected = {"first": "a", "last": "c", "beside": "all", "deep": "b", "line": "host", "file": "beside"}
    assert entries()["h"].variables == expected


def test_connections_keys_and_arguments(tmp_path):
    lines = [
        "localhost",
        "control ansible_connection=local",
        "win ansible_connection=winrm",
        "far ansible_ssh_private_key_file=id ansible_ssh_common_args='-C -o ProxyCommand=\"ssh -W %h:%p gate\"'",
    ]
    write({"hosts": "\n".join(lines)})
    assert "left out, as their connection is winrm: win\n" in host("import", "hosts")[1]
    arguments = ("-i", os.path.abspath("id"), "-C", "-o", "ProxyCommand=ssh -W %h:%p gate")
    expected = [hosts.LocalHost(), hosts.LocalHost(), hosts.SshHost("far", None, None, "", arguments)]
    assert [entry.host for entry in entries().values()] == expected


def test_secrets_are_named_and_not_stored(tmp_path):
    write({
        "hosts": "[web]\nh ansible_password=S3 ansible_become_pass=S3 url=db://me:S3@db bypass=no to={{x|int}}\n",
        "host_vars/h.yml": "deep: {users: [{password: S3}]}\nlocked: !vault |\n  $ANSIBLE_VAULT;1.1;AES256\n  S3\n",
        "group_vars/web": "$ANSIBLE_VAULT;1.1;AES256\nS3\n",
    })  # fmt: skip
    assert host("import", "hosts")[1].splitlines() == [
        "added 1: h",
        "left out group_vars/web, which is encrypted",
        "left out, as they may be secret: ansible_become_pass, ansible_password, deep, locked, url",
        "stored with their templates not filled in: to",
    ]
    assert entries()["h"].variables == {"bypass": "no", "to": "{{x|int}}"}


def test_an_import_can_be_repeated_and_keeps_what_was_added_by_hand():
    host("add", "keyed", "there:1", KEY, "--group", "mine", "--var", "x=mine")
    imported("[web]\nkeyed x=theirs y=1\nsame\nmoves\ngoes\n")
    imported("[web]\nkeyed x=theirs y=1\nsame\nmoves\ngoes\n")
    assert summary(entries())["keyed"] == (f"there:1 {KEY}", ("web", "mine"), {"x": "mine", "y": "1"})
    write({"hosts": "[db]\nkeyed\nmoves\nnew\n[web]\nsame\n", "other": "[test]\nsame\nnew ansible_host=else\n"})
    assert host("import", "hosts")[1].splitlines() == [
        *["added 1: new", "changed 2: keyed, moves", "removed 1: goes", "unchanged 1: same"],
        "kept the address that `famke host add` gave: keyed",
    ]
    assert "replaced what another inventory said of: new\n" in host("import", "other")[1]
    groups = {name: entry.groups for name, entry in entries().items()}
    assert groups == {"keyed": ("db", "mine"), "moves": ("db",), "same": ("web", "test"), "new": ("test",)}


def test_a_host_added_to_a_child_group_is_in_the_groups_above_it():
    imported("[web]\nold\n[spare]\n[eu:children]\nweb\nspare\n[prod:children]\neu\n")
    host("add", "new", "ssh://new", "--group", "web")
    host("add", "first", "ssh://first", "--group", "spare")
    assert inventory.expand(entries(), ["@prod"]) == ["old", "new", "first"]
    assert imported("[web]\nold\n[prod:children]\nweb\n")["new"].groups == ("web", "prod")
    assert imported("[web]\ntrial\n[staging:children]\nweb\n", "other")["new"].groups == ("web",)
    host("rm", "trial")
    assert entries()["new"].groups == ("web", "prod")


BOMB = "a: &a0 [x, x]\n" + "".join(f"a{n}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "There is no host in"),
        ("ok\nw[1:99999999999999]", "line 2: An inventory may have at most 10,000 hosts"),
        ("w[1:999][1:999][1:999]", "at most 10,000 hosts"),
        ("w[3:1]", "ends before it starts"),
        ("w[01:100]", "equally long"),
        ("w[1-3]", "A range looks like"),
        ("w[1:3:0]", "A range looks like"),
        ("[web servers]\nw", "line 1: A section is"),
        ("[web:hots]\nw", "not :hots"),
        ("w\n[web:vars]\nx=1", "line 2: There is no group web"),
        ("w\n[all:children]\nwbe", "line 3: There is no group wbe"),
        ("w\n[a:children]\nb\n[b:children]\na", "own children: a > b > a"),
        ("w note='open", "No closing quotation"),
        ("w ansible_password=two words", "line 1: A variable is given as NAME=VALUE"),
        ("w Ansible_Host=10.0.0.1", "must be written `ansible_host`"),
        (r"""w ansible_ssh_args='"-i a\0"'""", "no null character"),
        ("w ansible_port=ssh", "host w: An ssh address"),
        ("w ansible_host=-oProxyCommand=x", "An ssh address"),
        ("w ansible_user=\"{{ lookup('env', 'USER') }}\"", "`ansible_user` is encrypted, or a template"),
        ("w ansible_ssh_common_args='-N'", "-N not recognized"),
        ("localhost ansible_host=elsewhere", "always means this machine"),
        ("web:\n  hosts:\n    - w", "`hosts` of the group web must be a mapping"),
        ("web:\n  host:\n    w:", "has `host`, but"),
        ("web:\n  hosts: {w", "This is not YAML"),
        ("plugin: aws_ec2", "dynamic inventory"),
        ("$ANSIBLE_VAULT;1.1;AES256\n00", "encrypted"),
        (BOMB, "aliases stand for more than"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_inventory_changes_nothing(text, cause):
    before = imported("old")
    write({"hosts": text})
    status, output = host("import", "hosts")
    assert status == 1 and cause in output and output.count("\n") == 1
    assert entries() == before
