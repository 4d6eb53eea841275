"""The cases that come with levyhjb. They use only its public interface, as any pack does."""

from levyhjb_cases import (
    many_dimensions,
    many_dimensions_control,
    options,
    portfolios,
    stable,
    uncertain,
)

CASES = {
    **portfolios.CASES,
    **options.CASES,
    **uncertain.CASES,
    **stable.CASES,
    **many_dimensions.CASES,
    **many_dimensions_control.CASES,
}
