//! Groups as budgets.
//!
//! A source with the utility `w · ln x` spends exactly `w`, as rate times price, unless a bound holds it. So
//! a weight is a budget. An outermost group's budget is its weight. A group gives each member the member's own
//! weight times the group's *level*: a subgroup has that as its budget, and a source as its *effective weight*.
//!
//! At given prices, the levels follow from two passes over the tree. Upwards, each group adds up the least and
//! the most that its members could spend. Downwards, it finds the level that spends its budget (`water`). Doing
//! that between the rounds of `scaled` makes each group answer to the prices as one buyer would.
//!
//! A group's `max_rate` is a link inside it. What its members pay for that link counts against the group's own
//! budget, but its parent sees only what they pay outside.
//!
//! The result is a market equilibrium. It is not the optimum of one convex program, and there is no proof
//! that the rounds reach it, so the [`Balance`] of each result is checked.

use std::ops::Range;

use super::{
    census::Census,
    damper::{self, Damper},
    water::{self, Claim, Spending},
};
use crate::{
    algorithm::{GroupIndex, Purchase, ROOT, Supply, Tree, ratio},
    model::Priority,
};

/// The range of the weights that users may give, in which the methods' products stay finite.
const WEIGHTS: (f64, f64) = (1e-100, 1e100);

pub(super) fn effective_weight(level: f64, weight: f64) -> f64 {
    (level * weight).clamp(WEIGHTS.0, WEIGHTS.1)
}

/// The groups that have sources of one priority.
pub(super) struct Budgets {
    /// A group comes before those inside it.
    accounts: Vec<Account>,
    /// The sources in groups, in the order of `accounts`.
    members: Vec<Member>,
    /// For each account, the claims of its sources and then those of its subgroups.
    claims: Vec<Claim>,
    /// By group.
    levels: Vec<f64>,
    /// By slot.
    weights: Vec<Weight>,
    /// How often the levels have followed the prices.
    rounds: u64,
}

struct Account {
    group: GroupIndex,
    parent: GroupIndex,
    weight: f64,
    /// The link that stands for its `max_rate`.
    cap: Option<usize>,
    members: Range<usize>,
    claims: Range<usize>,
    /// The position of its parent's account, and that of its own claim there.
    place: Option<(usize, usize)>,
    /// The sum of its members' claims.
    all: Claim,
    inside: Traffic,
    damper: Damper,
}

#[derive(Clone, Copy, Default)]
struct Member {
    slot: u32,
    floor: f64,
    ceiling: f64,
}

/// A source's own weight. It is 0 if the source is in no group, or wants nothing.
#[derive(Clone, Copy, Default)]
struct Weight {
    group: GroupIndex,
    own: f64,
}

/// Sums over all the sources inside a group.
#[derive(Clone, Copy, Default)]
struct Traffic {
    rate: f64,
    /// Rate times price.
    cost: f64,
    floors: f64,
}

/// How far the levels are from those that the prices call for.
#[derive(Clone, Copy, Default)]
pub(super) struct Balance {
    /// The largest share by which a group's spending is off.
    pub residual: f64,
    /// The largest share by which the rates of a group's sources would move if it were put right.
    pub error: f64,
}

impl Budgets {
    /// `None` if no source of this priority is in a group. The levels begin as if no bound held any source.
    pub fn new(tree: &Tree, census: &Census, priority: Priority) -> Option<Self> {
        let grouped = census.of_priority(priority).filter(|(_, entry)| entry.group != ROOT);
        let (mut sources, mut subgroups) =
            (vec![0; tree.index_count()], vec![0; tree.index_count()]);
        grouped.clone().for_each(|(_, entry)| sources[entry.group as usize] += 1);
        for group in tree.groups().rev() {
            let is_busy = sources[group as usize] + subgroups[group as usize] > 0;
            subgroups[tree[group].parent as usize] += usize::from(is_busy);
        }
        if subgroups[ROOT as usize] == 0 {
            return None;
        }

        let (mut accounts, mut claims) = (Vec::<Account>::new(), Vec::new());
        let (mut positions, mut member_count) = (vec![0; tree.index_count()], 0);
        for group in tree.groups() {
            let (node, index) = (&tree[group], group as usize);
            let size = sources[index] + subgroups[index];
            if size == 0 {
                continue;
            }
            let place = (node.parent != ROOT).then(|| {
                let (parent, left) =
                    (positions[node.parent as usize], &mut subgroups[node.parent as usize]);
                let parent_account: &Account = &accounts[parent];
                *left -= 1;
                (parent, parent_account.claims.end - 1 - *left)
            });
            positions[index] = accounts.len();
            accounts.push(Account {
                group,
                parent: node.parent,
                weight: node.weight,
                cap: node.cap.map(|link| link as usize),
                members: member_count..member_count,
                claims: claims.len()..claims.len() + size,
                place,
                all: Claim::default(),
                inside: Traffic::default(),
                damper: Damper::default(),
            });
            member_count += sources[index];
            claims.resize(claims.len() + size, Claim::default());
            if let Some((parent, claim)) = place {
                claims[claim].weight = node.weight;
                accounts[parent].all.weight += node.weight;
            }
        }

        let mut members = vec![Member::default(); member_count];
        let mut weights = vec![Weight::default(); census.slot_count()];
        for (slot, entry) in grouped {
            let account = &mut accounts[positions[entry.group as usize]];
            claims[account.claims.start + account.members.len()].weight = entry.weight;
            members[account.members.end] =
                Member { slot: slot as u32, floor: entry.floor, ceiling: entry.ceiling };
            account.members.end += 1;
            account.all.weight += entry.weight;
            weights[slot] = Weight { group: entry.group, own: entry.weight };
        }
        let mut levels = vec![1.0; tree.index_count()];
        for account in &accounts {
            levels[account.group as usize] = ratio(account.budget(&levels), account.all.weight);
        }
        Some(Self { accounts, members, claims, levels, weights, rounds: 0 })
    }

    /// By group.
    pub fn levels(&self) -> &[f64] {
        &self.levels
    }

    pub fn set_levels(&mut self, levels: Vec<f64>) {
        self.levels = levels;
    }

    /// The effective weight of the source in a slot, if its group sets one.
    pub fn weight_of(&self, slot: usize) -> Option<f64> {
        let Weight { group, own } = *self.weights.get(slot)?;
        (own > 0.0).then(|| effective_weight(self.levels[group as usize], own))
    }

    /// Works out every claim. `purchases` are by slot, and `prices` and `links` by link.
    pub fn take_prices(&mut self, purchases: &[Purchase], prices: &[f64], links: &[Supply]) {
        self.accounts.iter_mut().for_each(|account| account.inside = Traffic::default());
        for nth in (0..self.accounts.len()).rev() {
            let account = &mut self.accounts[nth];
            let claims = &mut self.claims[account.claims.clone()];
            let mut inside = account.inside;
            for (member, claim) in self.members[account.members.clone()].iter().zip(&mut *claims) {
                let Purchase { price, rate, has_room } = purchases[member.slot as usize];
                let ceiling = if has_room { member.ceiling } else { member.floor };
                claim.least = price * member.floor;
                claim.most = if ceiling.is_finite() { price * ceiling } else { ceiling };
                inside.add(Traffic { rate, cost: price * rate, floors: member.floor });
            }
            let bounds = claims.iter().map(|claim| (claim.least, claim.most));
            (account.all.least, account.all.most) =
                bounds.fold((0.0, 0.0), |sums, bounds| (sums.0 + bounds.0, sums.1 + bounds.1));

            let Some((parent, claim)) = account.place else { continue };
            let mut outside = Claim { weight: account.weight, ..account.all };
            if let Some(cap) = account.cap {
                inside.cost = (inside.cost - prices[cap] * inside.rate).max(0.0);
                outside.least = (outside.least - prices[cap] * inside.floors).max(0.0);
                let at_cap = links[cap].capacity * ratio(inside.cost, inside.rate);
                outside.most = outside.most.min(at_cap).max(outside.least);
            }
            self.claims[claim] = outside;
            self.accounts[parent].inside.add(inside);
        }
    }

    /// The levels at which every group spends its budget at the last prices.
    pub fn balanced_levels(&self) -> Vec<f64> {
        let mut levels = self.levels.clone();
        for account in &self.accounts {
            let (claims, group) = (&self.claims[account.claims.clone()], account.group as usize);
            levels[group] =
                water::level(claims, account.all, account.budget(&levels), levels[group]);
        }
        levels
    }

    /// Moves the levels to those that balance at the last prices, or towards them for a group that swings.
    pub fn follow_prices(&mut self) {
        self.rounds += 1;
        for account in &mut self.accounts {
            let (claims, level) =
                (&self.claims[account.claims.clone()], self.levels[account.group as usize]);
            let due = water::level(claims, account.all, account.budget(&self.levels), level);
            self.levels[account.group as usize] = if self.rounds < damper::FIRST_ROUND {
                due
            } else {
                account.damper.approach(level, due)
            };
        }
    }

    /// Compares what the members spend at the last prices with what they would at the balanced levels.
    pub fn balance(&self) -> Balance {
        let (balanced, mut worst) = (self.balanced_levels(), Balance::default());
        for account in &self.accounts {
            let (claims, group) = (&self.claims[account.claims.clone()], account.group as usize);
            let (now, due) = (self.levels[group], balanced[group]);
            let Spending { total, .. } = water::spending(claims, now);
            let entitled = water::spending(claims, due).total;
            let off = (total - entitled).abs();
            worst.residual = worst.residual.max(off / entitled.max(account.budget(&balanced)));
            let moves = claims[..account.members.len()].iter().map(|claim| {
                let paid = |level: f64| (level * claim.weight).clamp(claim.least, claim.most);
                ratio((paid(now) - paid(due)).abs(), paid(now).max(paid(due)))
            });
            worst.error = moves.fold(worst.error, f64::max);
        }
        worst
    }
}

impl Account {
    fn budget(&self, levels: &[f64]) -> f64 {
        effective_weight(levels[self.parent as usize], self.weight)
    }
}

impl Traffic {
    fn add(&mut self, other: Self) {
        self.rate += other.rate;
        self.cost += other.cost;
        self.floors += other.floors;
    }
}
