"""parnlse cases"""

from argparse import Namespace

from ..case.builtin import built_in_cases
from ..errors import require_choice
from ..launcher import launched


def main(arguments: Namespace) -> int:
    texts = {name: path.read_text(encoding="utf-8") for name, path in built_in_cases().items()}
    if arguments.name is None:
        width = max(map(len, texts))
        output = "".join(f"{name:{width}}  {text.splitlines()[0].lstrip('# ')}\n" for name, text in texts.items())
    else:
        require_choice("built-in case", arguments.name.lower(), texts)
        output = texts[arguments.name.lower()]
    if launched().rank == 0:
        print(output, end="")
    return 0
