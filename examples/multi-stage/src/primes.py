import sys


def primes(below):
    """
    >>> primes(10)
    [2, 3, 5, 7]
    """
    return [n for n in range(2, below) if all(n % divisor for divisor in range(2, n))]


if __name__ == "__main__":
    print(*primes(int(sys.argv[1])))
