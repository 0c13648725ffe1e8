//! Warns once when a budget is passed.

use std::time::{Duration, Instant};

use tracing::warn;

use crate::config::Budget;
use crate::pipeline::{Now, Pipeline};
use crate::store;
use crate::store::queries::Sums;

/// The calls that come within this time are summed together.
const CHECK_AFTER: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct BudgetWatch {
    pub check_at: Option<Instant>,
    passed: Vec<Budget>,
}

impl Pipeline {
    /// What was passed before this daemon started has had its warning.
    pub(in crate::pipeline) fn note_passed_budgets(&mut self, now: Now) -> store::Result<()> {
        self.housekeeping.budgets.passed =
            self.passed_budgets(now)?.into_iter().map(|(budget, _)| budget).collect();
        Ok(())
    }

    pub(super) fn plan_budget_check(&mut self, now: Now) {
        let settings = &self.rules.config.settings;
        if settings.daily_budget.is_some() || settings.monthly_budget.is_some() {
            self.housekeeping.budgets.check_at.get_or_insert(now.instant + CHECK_AFTER);
        }
    }

    pub(super) fn check_budgets(&mut self, now: Now) -> store::Result<()> {
        let mut passed = Vec::new();
        for (budget, spent) in self.passed_budgets(now)? {
            if !self.housekeeping.budgets.passed.contains(&budget) {
                let used = budget.limit.describe_use(spent.dollars(), spent.calls);
                warn!("the {} is passed: {used}", budget.name.to_lowercase());
            }
            passed.push(budget);
        }
        self.housekeeping.budgets = BudgetWatch { check_at: None, passed };
        Ok(())
    }

    fn passed_budgets(&mut self, now: Now) -> store::Result<Vec<(Budget, Sums)>> {
        let mut passed = Vec::new();
        for budget in self.rules.config.settings.budgets(now.wall.local().date()) {
            let spent = self.store.write(|txn| txn.spent_since(budget.first_day))?;
            if budget.limit.share_used(spent.dollars(), spent.calls) > 1.0 {
                passed.push((budget, spent));
            }
        }
        Ok(passed)
    }
}
