"""What may be tried next: budget, levels, confirmation and stopping."""

MOVED = {"budget:Ledger": "optimization.policy.budget:BudgetAccount"}
