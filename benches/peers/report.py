"""Medians as a table, ratios to the best rival, and a chart."""

from html import escape

from peers import OURS, Peer
from workloads import Figures

COLUMNS = ["mix/s", "MiB", "empty/s", "bulk/s", "one/s", "p50 ms", "p99 ms"]
COLUMNS += ["distant/s", "distant p50 ms", "distant p99 ms"]
STORES = {"postgres": "PostgreSQL", "sqlite": "SQLite", "mysql": "MariaDB", "redis": "Redis"}

Results = list[tuple[Peer, Figures]]


def shown(figure: float | None) -> str:
    if figure is None:
        return ""
    return f"{figure:.1f}" if figure < 100 else f"{float(f'{figure:.3g}'):,.0f}"


def ranked(results: Results) -> Results:
    order = list(STORES)
    return sorted(results, key=lambda one: (order.index(one[0].store), -one[1].get("mix/s", 0)))


def table(results: Results) -> str:
    lines = [f"| queue | store | {' | '.join(COLUMNS)} |", "|---|---|" + "--:|" * len(COLUMNS)]
    for peer, figures in ranked(results):
        cells = " | ".join(shown(figures.get(column)) for column in COLUMNS)
        lines.append(f"| {peer.name} | {STORES[peer.store]} | {cells} |")
    return "\n".join(lines)


def ratios(results: Results) -> str:
    lines = []
    for ours, figures in (one for one in results if one[0].name.startswith(OURS)):
        for column, figure in figures.items():
            rivals = [
                (theirs[column], peer.name)
                for peer, theirs in results
                if peer.is_rival and peer.store == ours.store and column in theirs
            ]
            if rivals:
                best, name = max(rivals) if column.endswith("/s") else min(rivals)
                title = f"{ours.name} on {STORES[ours.store]}, {column}"
                lines.append(f"{title}: {figure / best:.2f}x {name}")
    return "\n".join(lines)


def chart(results: Results) -> str:
    """The mix's drain rates, as SVG."""
    bars = [(peer, f["mix/s"]) for peer, f in ranked(results) if "mix/s" in f]
    longest = max(rate for _, rate in bars)
    parts = ['<text x="12" y="22" font-weight="bold">Jobs of the mix drained per second</text>']
    y, store = 28, ""
    for peer, rate in bars:
        if peer.store != store:
            y, store = y + 28, peer.store
            parts.append(f'<text x="12" y="{y}" font-weight="bold">{STORES[store]}</text>')
        y += 20
        width, colour = max(rate / longest * 420, 1), "#c2410c" if peer.name == OURS else "#94a3b8"
        parts += [
            f'<text x="222" y="{y}" text-anchor="end">{escape(peer.name)}</text>',
            f'<rect x="230" y="{y - 12}" width="{width:.0f}" height="15" fill="{colour}"/>',
            f'<text x="{236 + width:.0f}" y="{y}">{shown(rate)}</text>',
        ]
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="730" height="{y + 16}" '
        'font-family="sans-serif" font-size="13"><rect width="100%" height="100%" fill="white"/>'
    )
    return "\n".join([opening, *parts, "</svg>\n"])
