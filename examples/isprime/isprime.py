from math import isqrt


def handler(params: dict[str, int], context: object) -> dict[str, bool]:
    n = int(params["n"])
    return {"IsPrime": n > 1 and all(n % divisor for divisor in range(2, isqrt(n) + 1))}
