import pytest
from orders.scenario import Book


@pytest.fixture
def book():
    return Book()


@pytest.fixture
def resting(book):
    """A book in which the usual order rests."""
    book.rest()
    return book
