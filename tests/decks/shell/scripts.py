"""Seeded scripts in sh and csh, each of which shows what its words expand to."""

import random

FILES = [
    "a.su",
    "b.su",
    "B.sgy",
    "10.su",
    "2.su",
    ".hidden.su",
    "two words.su",
    "d/c.su",
    "d/e.x.su",
]
_VALUES = [
    "x",
    "a.su",
    "d/e.x.su",
    "/r/s.t/u",
    "'p q'",
    '"7  8"',
    "line.25.sgy",
    "'*.su'",
    "n.",
    "-v",
]
_PATTERNS = ["*.su", "?.su", "[ab].*", "*/*", "*.s[a-t]*", "'two w'*", "[0-9]*", "*"]


class _Script:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.names = ["a", "b"]
        self.made = 0

    def block(self, depth, count):
        kinds = [self.assignment, self.assignment, self.show, self.show, self.count, self.files]
        kinds += [self.loop] * (depth < 2)
        return [line for _ in range(count) for line in self.pick(kinds)(depth)]

    def show(self, depth):
        return ["show " + " ".join(self.word() for _ in range(self.random.randint(1, 3)))]

    def word(self):
        parts = [self.pick([self.reference, self.reference, self.text])() for _ in range(2)]
        return "".join(parts[: self.random.randint(1, 2)])

    def text(self):
        return self.pick(["+", "=k", "''", "'$a'", "\\$", '" "', "\\ s", ",1", "-"])

    def files(self, depth):
        self.made += 1
        name = f"m{self.made}"
        return self.pick(
            [
                [f"show > {name}.su"],
                [f"show > {name}.su", "show *.su", f"rm {name}.su"],
                [f"mkdir -p {name}/in", f"cd {name}/in", "show > ../k.su", "show ../*", "cd ../.."],
                [f"show {self.pick(_PATTERNS)}"],
                ["cd d", "show *", "cd .."],
            ]
        )

    def expression(self, depth=0):
        if depth > 2 or self.random.random() < 0.3:
            return self.pick(["3", "17", "$n", "010", self.counter])
        left, right = self.expression(depth + 1), self.expression(depth + 1)
        forms = [f"{left} {sign} {right}" for sign in "+-"]
        return self.pick(
            [*forms, f"( {left} - {right} )", f"{left} * 2", f"{left} / 4", f"{left} % 5"]
        )

    def loop_body(self, depth, name):
        self.names.append(name)
        body = self.block(depth + 1, self.random.randint(1, 3))
        self.names.pop()
        return body

    def items(self):
        choices = [*_VALUES[:6], *_PATTERNS[:4], '"$a"', "$n"]
        return " ".join(self.random.sample(choices, self.random.randint(1, 2)))


class Sh(_Script):
    start = ("a=a.su b='u v.w' n=1 empty=",)
    counter = "n"

    def assignment(self, depth):
        first, second = (self.pick([self.pick(_VALUES), self.word()]) for _ in range(2))
        forms = [f"a={first}", f"b={first}", f"a={first} b=$a", 'export a="$b" b="$a"']
        return [self.pick([*forms, f"set -- x {first} {second} y", "set x $1 z; shift"])]

    def reference(self):
        name = self.pick(self.names)
        cut = self.pick(["%.*", "%%.*", "#*/", "##*/", "%.su", "#?", "%[a-u]", '%"*"', "%$b"])
        form = self.pick(
            [f"${name}", f"${{{name}}}", f"${{{name}{cut}}}", f"${{#{name}}}", f"${name}:r", "$10",
             "$1", "$#", "$@", "$*", "${unset:-x y}", "${empty:-$n}", "${empty-x}", "$empty",
             f'${{{name}:+"w z"}}', "${unset+y}", f"$(({self.expression()}))"]
        )  # fmt: skip
        return self.pick([form, f'"{form}"'])

    def count(self, depth):
        return [f"n=$(( ({self.expression()}) % 1000 ))", "show $n"]

    def loop(self, depth):
        name = f"f{depth}"
        heading = f"for {name} in {self.items()}"
        start = self.pick([[f"{heading}; do"], [heading, "do"]])
        return [*start, *self.loop_body(depth, name), "done"]


class Csh(_Script):
    start = ("set a = a.su b = u/v.w n = 1 empty", "set list = (d/c.su e.f.g h)")
    counter = "${#list}"

    def assignment(self, depth):
        value = self.pick([*_VALUES[:7], f'"{self.bare_reference()}"'])
        items = " ".join(self.random.sample([*_VALUES[:4], "*.su", "{i,j}.k"], 2))
        return [
            self.pick(
                [f"set a = {value}", f"set b={value}", f'set a = {value} b = "$a"',
                 f"setenv a {value}", f"set list = ({items})", "set list = ($list:q z)"]
            )
        ]  # fmt: skip

    def bare_reference(self):
        name, modifier = self.pick(self.names), self.pick([":r", ":e", ":h", ":t", ":t:r", ":r:r"])
        return self.pick(
            [f"${{{name}}}", f"${name}{modifier}", f"${{{name}{modifier}}}", f"${{{name}}}:r",
             "$10", "$argv[2]", "${#argv}", "${#list}", f"$list[2]{modifier}", "$list[2-]",
             "$list:gr", "$list:gt", "$list:h", "$list:r", "${empty}", "${?unset}", "${?a}", "$*"]
        )  # fmt: skip

    def reference(self):
        form = self.bare_reference()
        return self.pick([form, f'"{form}"', "${list:q}", "{y,z}"])

    def count(self, depth):
        form = self.pick(["@ n++", "@ n -= 2", "@ n *= 2 + 1", f"@ n = {self.expression()}"])
        return [form, "@ n = $n % 1000", "show $n"]

    def loop(self, depth):
        name = f"f{depth}"
        return [f"foreach {name} ({self.items()})", *self.loop_body(depth, name), "end"]


def generate(kind, seed):
    script = kind(seed)
    return "\n".join([*script.start, *script.block(0, 8)]) + "\n"
