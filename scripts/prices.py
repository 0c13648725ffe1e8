"""Writes the built-in price table, and the costs that it is tested against, from the genai-prices package.

To bring them up to date, raise the version in scripts/requirements.txt, install it, and run this file.
"""

import argparse
import re
import sys
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from importlib.metadata import distribution
from pathlib import Path

from genai_prices import Usage, calc_price, types
from genai_prices.data import providers

ROOT = Path(__file__).resolve().parent.parent
TABLE = ROOT / "config/genai-prices.txt"
COSTS = ROOT / "tests/fixtures/genai-prices-costs.txt"
PACKAGE = distribution("genai-prices")

# Each provider, and how the ids of the models that are taken from it begin.
# The package has no prices of Alibaba's own, so Qwen's are those of OpenRouter.
SOURCES = {"google": ("gemini", "gemma"), "anthropic": ("",), "openai": ("",), "openrouter": ("qwen/",)}
RATES = ("input_mtok", "cache_read_mtok", "cache_write_mtok", "output_mtok")
NOT_SPEECH = "^(?!.*-[tT][tT][sS](?:$|-))"
LEGEND = """\
Written by scripts/prices.py. Our own additions are in prices.toml.

A model is a line of name patterns, and the first model that matches a name counts. In a pattern, * at either end
is any text, ? is a digit, and a leading ! rules a name out. Each indented line holds: the first day in UTC, the
count of input tokens above which it applies, and USD per million tokens of input, cache reads, cache writes and
output. A dash is no limit, or the rate of input. The last line that applies counts.

The data is from https://github.com/pydantic/genai-prices, under this licence:
"""


def models() -> Iterator[tuple[str, types.ModelInfo]]:
    """Each model that is paid by the token, with its provider."""
    by_id = {provider.id: provider for provider in providers}
    for provider, beginnings in SOURCES.items():
        for model in by_id[provider].models:
            is_paid_by_token = all(price.input_mtok is not None for _, price in periods(model))
            if model.id.startswith(beginnings) and is_paid_by_token:
                yield provider, model


def periods(model: types.ModelInfo) -> list[tuple[date | None, types.ModelPrice]]:
    """Each price, with its first day."""
    if isinstance(model.prices, types.ModelPrice):
        return [(None, model.prices)]
    found: list[tuple[date | None, types.ModelPrice]] = [(None, model.prices[0].prices)]
    for later in model.prices[1:]:
        if not isinstance(later.constraint, types.StartDateConstraint):
            sys.exit(f"{model.id}: the table cannot express {later.constraint}")
        found.append((later.constraint.start_date, later.prices))
    return found


def patterns(clause: types.MatchLogic) -> list[str]:
    match clause:
        case types.ClauseEquals(equals=text):
            return [text]
        case types.ClauseStartsWith(starts_with=text):
            return [f"{text}*"]
        case types.ClauseEndsWith(ends_with=text):
            return [f"*{text}"]
        case types.ClauseContains(contains=text):
            return [f"*{text}*"]
        case types.ClauseRegex(regex=regex):
            return [pattern_of_regex(choice) for choice in spelled_out(regex)]
        case types.ClauseOr(or_=choices):
            return [pattern for choice in choices for pattern in patterns(choice)]
        case types.ClauseAnd(and_=[wanted, types.ClauseRegex(regex=regex)]) if regex == NOT_SPEECH:
            return [*patterns(wanted), "!*-tts", "!*-tts-*"]
    sys.exit(f"the table cannot express {clause}")


def spelled_out(regex: str) -> list[str]:
    """A regex for each choice of punctuation in a class such as [-@]."""
    found = re.search(r"\[([-@:]+)\]", regex)
    if not found:
        return [regex]
    return [choice for mark in found[1] for choice in spelled_out(regex.replace(found[0], mark, 1))]


def pattern_of_regex(regex: str) -> str:
    if not re.fullmatch(r"\^?([\w/:@-]|\\\.|\\d(\{\d+\})?)+\$?", regex):
        sys.exit(f"the table cannot express the regex {regex}")
    pattern = re.sub(r"\\d(?:\{(\d+)\})?", lambda digits: "?" * int(digits[1] or 1), regex).replace("\\.", ".")
    pattern = pattern[1:] if pattern.startswith("^") else f"*{pattern}"
    return pattern[:-1] if pattern.endswith("$") else f"{pattern}*"


def names(model: types.ModelInfo) -> list[str]:
    """The model's patterns. As in the package, a date in a name may be written with no dashes."""
    dashed = [pattern.lower() for pattern in patterns(model.match)]
    compact = [re.sub(r"-([\d?]{4})-([\d?]{2})-([\d?]{2})(?=[-:*]|$)", r"-\1\2\3", pattern) for pattern in dashed]
    return list(dict.fromkeys(dashed + compact))


def thresholds(price: types.ModelPrice) -> list[int]:
    rates = [getattr(price, key) for key in RATES]
    return sorted({tier.start for rate in rates if isinstance(rate, types.TieredPrices) for tier in rate.tiers})


def rate_above(rate: Decimal | types.TieredPrices | None, tokens: int | None) -> Decimal | None:
    if not isinstance(rate, types.TieredPrices):
        return rate
    reached = [tier.price for tier in rate.tiers if tokens is not None and tier.start <= tokens]
    return reached[-1] if reached else rate.base


def table_lines(model: types.ModelInfo) -> Iterator[str]:
    yield " ".join(dict.fromkeys(pattern.removeprefix("qwen/") for pattern in names(model)))
    for first_day, price in periods(model):
        for above in [None, *thresholds(price)]:
            *inputs, output = (rate_above(getattr(price, key), above) for key in RATES)
            fields = [first_day, above, *inputs, output or 0]
            yield "  " + " ".join("-" if field is None else str(field) for field in fields)


def table() -> str:
    licence = next(file for file in PACKAGE.files or [] if file.name == "LICENSE").read_text()
    comment = [f"# {line}".rstrip() for line in f"{LEGEND}\n{licence}".splitlines()]
    rows = [line for _, model in models() for line in table_lines(model)]
    return "\n".join([title(), *comment, *rows, ""])


def title() -> str:
    """The date is the day on which this version was first taken, so a second run changes nothing."""
    source = f"# genai-prices {PACKAGE.version}, taken on "
    old = TABLE.read_text().partition("\n")[0] if TABLE.exists() else ""
    return old if old.startswith(source) else f"{source}{datetime.now(UTC).date()}"


def cost_line(provider: str, name: str, day: date, input_tokens: int) -> str:
    usage = Usage(input_tokens=input_tokens, cache_read_tokens=500, cache_write_tokens=200, output_tokens=70)
    at = datetime.combine(day, time(), UTC)
    cost = calc_price(usage, name, provider_id=provider, genai_request_timestamp=at).total_price
    return f"{name} {day} {input_tokens} {cost.normalize():f}"


def cost_lines(provider: str, model: types.ModelInfo) -> Iterator[str]:
    """A call under each pattern, and one on either side of each first day and threshold."""
    wanted = [pattern for pattern in names(model) if not pattern.startswith("!")]
    examples = [example_of(pattern) for pattern in wanted]
    start = date(2025, 1, 1)
    for name in examples:
        yield cost_line(provider, name, start, 1000)
    for first_day, price in periods(model):
        if first_day:
            yield cost_line(provider, examples[0], first_day - timedelta(days=1), 1000)
        for tokens in [1000, *(above + more for above in thresholds(price) for more in (0, 1))]:
            yield cost_line(provider, examples[0], first_day or start, tokens)


def example_of(pattern: str) -> str:
    return pattern.strip("*").replace("?" * 8, "20260102").replace("????-??-??", "2026-01-02").replace("?", "1")


def costs() -> str:
    heading = (
        f"# Computed by genai-prices {PACKAGE.version}: model, day, input tokens, USD."
        " Each call has 500 cache reads, 200 cache writes and 70 output tokens."
    )
    lines = dict.fromkeys(line for provider, model in models() for line in cost_lines(provider, model))
    return "\n".join([heading, *lines, ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if a file would change")
    arguments = parser.parse_args()
    for path, text in {TABLE: table(), COSTS: costs()}.items():
        if not arguments.check:
            path.write_text(text)
        elif path.read_text() != text:
            sys.exit(f"{path} differs from the package's data; run scripts/prices.py")


if __name__ == "__main__":
    main()
