"""A ticket book for tests that play the workers' part themselves."""

from streamci.tickets.book import WorkerBook
from streamci.tickets.worker_ledger import RequestSettings


def book_of(job, batch_size=None, **settings):
    return WorkerBook(job, RequestSettings(batch_size, **settings))
