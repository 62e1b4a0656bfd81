"""How the report writes sums: in the user's currency, and all rounded alike, to what the data support."""

from dataclasses import dataclass

from limited_repair.cli.text.output import leading_exponent
from limited_repair.cli.text.plan import rounded

_OWN_DIGITS = 3
_DECIMALS_OF_CENTS = 2  # No sum gets more, unless the main ones need them.


@dataclass(frozen=True)
class Money:
    """Writes sums of money in one currency, to one precision. Call it with a sum."""

    currency: str
    """The symbol or code that goes before a number. It may be empty."""
    decimals: int
    """The decimals to round to. It is negative for tens, hundreds and so on."""

    def __call__(self, value: float) -> str:
        """Write a sum, rounded. A positive one that would round to zero is written as "under" the smallest step."""
        if value > 0 and round(value, self.decimals) == 0:
            smallest_step = 10.0**-self.decimals
            return f"under {self(smallest_step)}"
        return self._with_currency(rounded(value, self.decimals))

    def alone(self, value: float) -> str:
        """Write a sum to three significant digits of its own, for one that is on another scale than the rest."""
        if value == 0:
            return self._with_currency("0")
        decimals = min(_OWN_DIGITS - 1 - leading_exponent(value), max(self.decimals, _DECIMALS_OF_CENTS))
        return Money(self.currency, decimals)(value)

    def span(self, spread: tuple[float, float]) -> str:
        """Write a range of sums as "low to high"."""
        low, high = spread
        return f"{self(low)} to {self(high)}"

    def as_given(self, price: float | tuple[float, ...]) -> str:
        """Write one of the user's prices without rounding it. Prices that differ by level are written as a range."""
        if not isinstance(price, tuple):
            return self._with_currency(f"{price:,.10g}")

        lowest = min(price)
        highest = max(price)
        if lowest == highest:
            return self.as_given(lowest)
        return f"{self.as_given(lowest)} to {self.as_given(highest)}"

    def _with_currency(self, number: str) -> str:
        """Put the currency between a number's sign and its digits. A code such as "EUR" gets a space after it."""
        sign = "-" if number.startswith("-") else ""
        ends_in_a_letter = self.currency[-1:].isalpha()
        space = "\N{NO-BREAK SPACE}" if ends_in_a_letter else ""
        return f"{sign}{self.currency}{space}{number.removeprefix('-')}"
