"""Shares, numbers and p-values as text, alike in the summary, the report and the workbook."""


def percent_text(share: float) -> str:
    """Format a share as a percentage. Only an exact 0 or 1 is shown as 0% or 100%."""
    if 1e-12 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 - 1e-12 else f"{share:.0%}"


def number_texts(*numbers: float) -> list[str]:
    """Format numbers with four significant digits, or as many as tell them apart."""
    for digits in range(4, 18):
        texts = [_number_text(number, digits) for number in numbers]
        if len(set(texts)) >= len(set(numbers)):
            break
    return texts


def _number_text(number: float, digits: int) -> str:
    if 10 ** (digits - 1) <= abs(number) < 1e15:
        return f"{number:,.0f}" if abs(number) >= 10_000 else f"{number:.0f}"  # As years are.
    return f"{number:z.{digits}g}"


def p_value_text(p_value: float) -> str:
    """Format a p-value with its relation, such as "p = 0.031" or "p < 0.001"."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"
