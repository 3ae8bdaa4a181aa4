"""The chart that the findings on finite populations share."""

from validation.results.chart import Chart


def against_size(column: str, label: str) -> Chart:
    """`column` against N, with its interval `low` to `high`, beside the column `predicted`."""
    return Chart(
        x="n",
        y=column,
        x_label="agents, N",
        y_label=label,
        low="low",
        high="high",
        points=True,
        log_x=True,
        predicted="predicted",
    )
