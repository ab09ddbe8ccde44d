"""`relfw plugins`"""

from relfw.cli.terminal import plain_errors


def plugins() -> None:
    """List the methods, distributions, providers and other plugins that are installed."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from relfw.registry.plugins import registry

    with plain_errors():  # it shows the faults that loading them meets
        found = registry()
    console = Console()
    for kind, entries in found.entries.items():
        table = Table("Name", "Plugin", "Description", box=None, pad_edge=False)
        for column in table.columns[:2]:
            column.no_wrap = True
        for _, entry in sorted(entries.items()):
            description = (entry.factory.__doc__ or "").strip().partition("\n")[0]
            table.add_row(*map(Text, (entry.name, entry.plugin, description)))
        console.print(f"{kind.capitalize()}s".replace("ys", "ies"), style="bold underline")
        console.print(table if entries else "none installed")
        console.print()
