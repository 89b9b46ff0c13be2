"""Measure a service from asyncio, with a bounded number of calls in flight.

Some 3% of its calls fail, and those are the slow ones. Counted in the order of finishing, they would come too late,
and the rate would seem to be under 1%. Tickets count in the order in which they were given out.
"""

import asyncio
import random

import streamci

IN_FLIGHT = 64


async def call_fails(seed):
    """Stands in for a call to a remote simulator."""
    has_failed = random.Random(seed).random() < 0.03
    await asyncio.sleep(0.3 if has_failed else 0.01)
    return has_failed


async def measure(plan, seed):
    run, calls = streamci.Estimator(plan, seed=seed), {}
    while not run.result:
        for ticket in run.ask(IN_FLIGHT - len(calls)):
            calls[asyncio.create_task(call_fails(ticket.seed))] = ticket.id
        finished, _ = await asyncio.wait(calls, return_when=asyncio.FIRST_COMPLETED)
        for call in finished:
            run.tell(calls.pop(call), call.result())
    for call in calls:
        call.cancel()
    return run.result


if __name__ == "__main__":
    print(asyncio.run(measure(streamci.Plan(pass_fail=True, threshold=0.01), seed=1)))
