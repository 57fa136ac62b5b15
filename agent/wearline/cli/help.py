"""A parser whose `--help` shows the usual flags, and whose `--help-all` shows every one."""

import argparse
import re
from typing import Any, NoReturn

from wearline.cli.examples import EXAMPLES
from wearline.errors import InputError


def _is_usual(action: argparse.Action) -> bool:
    return getattr(action, "usual", True)


class _Formatter(argparse.HelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=27)

    def add_argument(self, action: argparse.Action) -> None:
        """List commands as plain rows, since argparse leaves too little room for their names."""
        for row in getattr(action, "_choices_actions", [action]):
            super().add_argument(row)

    def _format_action_invocation(self, action: argparse.Action) -> str:
        """Give a flag's value once, as in `-o, --output FILE`."""
        spellings = super()._format_action_invocation(action)
        return re.sub(r"^(-\w) \S+,", r"\1,", spellings)


class _HelpAll(argparse.Action):
    def __call__(self, parser: Any, *_: Any, **__: Any) -> None:
        print(parser.format_help(everything=True), end="")
        parser.exit()


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(**options, allow_abbrev=False, add_help=False)
        group = self.add_argument_group("help")
        group.add_argument("-h", "--help", action="help", help="show the usual flags")
        group.add_argument(
            "--help-all",
            action=_HelpAll,
            nargs=0,
            dest="help",
            default=argparse.SUPPRESS,
            help="show every flag",
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuse unknown flags here, so that the error names this command's help."""
        namespace, unknown = super().parse_known_args(args, namespace)
        if unknown:
            self._refuse(f"unrecognized arguments: {' '.join(unknown)}", bool(self._rare_flags()))
        return namespace, unknown

    def error(self, message: str) -> NoReturn:
        self._refuse(message, not self._rare_flags().isdisjoint(re.findall(r"--[\w-]+", message)))

    def _refuse(self, message: str, see_all: bool) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} {'--help-all' if see_all else '--help'})")

    def _rare_flags(self) -> set[str]:
        return {one.option_strings[-1] for one in self._actions if not _is_usual(one)}

    def format_help(self, everything: bool = False) -> str:
        text = _Formatter(self.prog)
        text.add_usage(self._short_usage(), [], [])
        text.add_text(self.description)
        arguments, flags, of_help, *groups = self._action_groups
        if everything:
            sections = [(one.title, one._group_actions) for one in (arguments, flags, *groups)]
            sections.append((of_help.title, of_help._group_actions))
        else:
            usual = [one for one in self._actions if _is_usual(one) and one.dest != "help"]
            sections = [(None, sorted(usual, key=lambda one: bool(one.option_strings)))]
        for title, actions in sections:
            text.start_section(title)
            text.add_arguments(actions)
            text.end_section()
        text.add_text(self.epilog)
        # The example is not wrapped, so that it can be pasted.
        parts = [text.format_help().rstrip()]
        if example := EXAMPLES.get(self.prog):
            parts.append(f"example:\n  {self.prog} {example}")
        if not everything and (rare := len(self._rare_flags())):
            parts.append(f"`{self.prog} --help-all` shows {rare} more flag{'s' * (rare > 1)}.")
        return "\n\n".join(parts) + "\n"

    def _short_usage(self) -> str:
        """Only what must be typed is spelled out."""

        def typed(action: argparse.Action) -> str:
            value = action.metavar or (action.dest.upper() if action.nargs != 0 else "")
            words = " ".join([*action.option_strings[:1], str(value)]).strip()
            forms = {"?": "[{}]", "*": "[{}...]", "+": "{}...", argparse.PARSER: "{} ..."}
            return forms.get(str(action.nargs), "{}").format(words)

        flags = [one for one in self._actions if one.option_strings and one.dest != "help"]
        words = [typed(one) for one in self._actions if not one.option_strings]
        words += [typed(one) for one in flags if one.required]
        words += [
            f"({' | '.join(map(typed, group._group_actions))})"
            for group in self._mutually_exclusive_groups
            if group.required
        ]
        has_more = self._subparsers is None and not all(one.required for one in flags)
        return " ".join([self.prog, *words, *["[flags]"] * has_more])
