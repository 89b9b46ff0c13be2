"""How many clerks? A choice among staffing levels of a shop in Ciw, whose best is known from queueing theory."""

import argparse

import ciw
import numpy as np
from scipy import linalg

import streamci

# The shop opens empty. Rates and costs are per hour: a clerk's wage, and what a customer's time in the shop is worth.
HOURS, ARRIVAL_RATE, SERVICE_RATE, WAGE, TIME_VALUE = 4.0, 6.0, 3.0, 10.0, 12.0
CLERKS = [1, 2, 3, 4, 5, 6]
# The exact values leave out longer queues than this, which all but never form.
LONGEST = 80


def day(seed: int, clerks: int) -> float:
    """A day's cost, up to closing. The customers are drawn here, so that one seed brings the same ones to any staff."""
    rng = np.random.default_rng(seed)
    arrivals = np.sort(rng.uniform(0, HOURS, rng.poisson(ARRIVAL_RATE * HOURS)))
    hours_in_shop = 0.0
    if len(arrivals):
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Sequential([*np.diff(arrivals, prepend=0).tolist(), np.inf])],
            service_distributions=[ciw.dists.Sequential(rng.exponential(1 / SERVICE_RATE, len(arrivals)).tolist())],
            number_of_servers=[clerks],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_customers(len(arrivals))
        hours_in_shop = sum(min(each.exit_date, HOURS) - each.arrival_date for each in simulation.get_all_records())
    return WAGE * clerks * HOURS + TIME_VALUE * hours_in_shop


def exact_cost(clerks: int) -> float:
    """By Kolmogorov's equations for the number of customers in the shop."""
    departures = np.minimum(np.arange(1, LONGEST), clerks) * SERVICE_RATE
    rates = np.diag(np.full(LONGEST - 1, ARRIVAL_RATE), 1) + np.diag(departures, -1)
    rates -= np.diag(rates.sum(axis=1))
    # The last column of this exponential is the integral over the day of the mean number of customers.
    extended = np.block([[rates, np.arange(LONGEST)[:, None]], [np.zeros(LONGEST + 1)]])
    return WAGE * clerks * HOURS + TIME_VALUE * float(linalg.expm(HOURS * extended)[0, -1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--abs-tol", type=float, default=1.0, help="the loss a day that does not matter")
    plan = streamci.Plan(abs_tol=parser.parse_args().abs_tol, alpha=0.05)

    choice = streamci.best(streamci.per_seed(day), {"clerks": CLERKS}, plan, goal="smallest", paired=True, seed=1)
    print(choice)
    print("Exact:", ", ".join(f"{exact_cost(clerks):.2f}" for clerks in CLERKS))


if __name__ == "__main__":
    main()
