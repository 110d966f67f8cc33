"""Options that are given twice. Left to click, the last would win in silence."""

import click

from gmrf_unmix.errors import SettingsError

# Each item of these stands alone. In `--offset 10,20` the position counts, so two of those do not make one.
_LISTS = ("channels", "drop_channels", "bands")


def settle_repeats(command: click.Command, words: list[str], ctx: click.Context) -> list[str]:
    """The `words` for `command`, in which lists are added up. Any other option may have only one value."""
    if isinstance(command, click.Group):
        subcommand = command.get_command(ctx, words[0]) if words else None
        return [words[0], *settle_repeats(subcommand, words[1:], ctx)] if subcommand else words

    sums = []
    for option, values in _values_given(command, words, ctx).items():
        if len(values) < 2:
            continue
        flag = max(option.opts, key=len)
        if option.name not in _LISTS or option.type is not click.STRING:
            raise SettingsError(f"{flag} is given more than once, as {' and as '.join(values)}. Give it once.")
        sums.append(f"{flag}={','.join(values)}")
    end = words.index("--") if "--" in words else len(words)
    return [*words[:end], *sums, *words[end:]]


def _values_given(command: click.Command, words: list[str], ctx: click.Context) -> dict[click.Option, list[str]]:
    """The distinct values, as typed, of each option of which click would keep only one."""
    options = [each for each in command.get_params(ctx) if isinstance(each, click.Option)]
    collectors: list[click.Parameter] = [
        click.Option([f"option{index}", *each.opts, *each.secondary_opts], count=True)
        if each.is_flag or each.count
        else click.Option([f"option{index}", *each.opts], multiple=True, nargs=each.nargs)
        for index, each in enumerate(options)
    ]
    collector = click.Command(command.name, params=collectors, add_help_option=False)
    try:
        given = collector.make_context(command.name, list(words), allow_extra_args=True).params
    except click.UsageError:
        return {}  # The command itself will say what is wrong.
    return {
        each: [value if each.nargs == 1 else " ".join(value) for value in dict.fromkeys(given[f"option{index}"])]
        for index, each in enumerate(options)
        if not (each.is_flag or each.count or each.multiple)
    }
