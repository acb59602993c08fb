//! A result added up by group, with what holds each group's rate where it is.

use crate::algorithm::{
    Assessment, Demand, Layout, LinkIndex, Share, Sources, Tree, WeightedRoute,
};

/// The share within which a rate counts as at a bound.
const NEAR: f64 = 2e-3;

/// What holds a group's rate. Where members differ, the group has the rule that comes last here.
/// `model.proto` describes each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum GroupRule {
    #[default]
    Idle,
    Satisfied,
    Floor,
    NoRoom,
    Priority,
    Share,
    Cap,
}

impl GroupRule {
    /// Whether the group wants more than it gets.
    pub fn holds_back(self) -> bool {
        self > Self::Satisfied
    }
}

/// A group with all that is inside it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct GroupSummary {
    pub rate: f64,
    pub sources: usize,
    /// What it puts on the link that was asked about.
    pub load: f64,
    pub rule: GroupRule,
    /// The link that the rule is about. It may be the cap of a group around this one, or inside a satisfied one.
    pub bottleneck: Option<LinkIndex>,
    /// What the member that gave the rule pays. Of members with the same rule, the largest payer counts.
    payment: f64,
}

/// By group. The entry of the root has the sums over all sources.
pub(crate) fn summarise(
    sources: &impl Sources,
    tree: &Tree,
    layout: &Layout,
    result: &Assessment,
    link: Option<LinkIndex>,
) -> Vec<GroupSummary> {
    let mut groups = vec![GroupSummary::default(); tree.index_count()];
    let mut routes = Vec::new();
    for slot in 0..sources.slot_count() {
        let (demand, paths) = sources.get(slot);
        routes.clear();
        routes.extend(paths);
        if !routes.is_empty() {
            let share = result.share_of(layout, slot, &demand, routes.iter().copied());
            let own = GroupSummary::of_source(&demand, &routes, &share, layout, link);
            groups[demand.group as usize].add(own);
        }
    }
    for group in tree.groups().rev() {
        let (node, own) = (&tree[group], &mut groups[group as usize]);
        let cap = node.cap.map(|cap| layout.links[cap as usize].capacity);
        let is_capped = own.sources > 0 && cap.is_some_and(|cap| own.rate >= (1.0 - NEAR) * cap);
        let mut as_member = *own;
        if is_capped || (node.cap.is_some() && own.bottleneck == node.cap) {
            (own.rule, own.bottleneck) = (GroupRule::Cap, None);
            (as_member.rule, as_member.bottleneck) = (GroupRule::Satisfied, node.cap);
        }
        groups[node.parent as usize].add(as_member);
    }
    groups
}

impl GroupSummary {
    /// One source, as if it were a group. `link` is the one whose load is wanted.
    pub fn of_source(
        demand: &Demand,
        routes: &[&[LinkIndex]],
        share: &Share<'_>,
        layout: &Layout,
        link: Option<LinkIndex>,
    ) -> Self {
        let rate: f64 = share.rates.iter().sum();
        let carried = || routes.iter().map(|links| demand.route(links)).zip(share.rates);
        let load = link.map_or(0.0, |link| {
            let crossing = carried().filter(|(route, _)| route.links.contains(&link));
            crossing.map(|(route, rate)| rate * route.use_of(link)).sum()
        });
        let full_link = |links: &[LinkIndex], room: &[f64]| {
            links.iter().copied().find(|&link| room[link as usize] == 0.0)
        };
        let (rule, bottleneck) = if share.has_room {
            let busiest = carried().max_by(|a, b| a.1.total_cmp(b.1)).map(|(route, _)| route);
            if rate >= (1.0 - NEAR) * demand.ceiling || share.price == 0.0 {
                (GroupRule::Satisfied, None)
            } else if rate <= (1.0 + NEAR) * share.floor {
                (GroupRule::Floor, None)
            } else {
                (GroupRule::Share, busiest.and_then(|route| dearest(route, share.link_prices)))
            }
        } else {
            match routes.iter().find(|links| full_link(links, &layout.room).is_none()) {
                Some(links) => (GroupRule::Priority, full_link(links, share.link_rooms)),
                None => (GroupRule::NoRoom, full_link(routes[0], &layout.room)),
            }
        };
        Self { rate, sources: 1, load, rule, bottleneck, payment: rate * share.price }
    }

    fn add(&mut self, member: Self) {
        self.rate += member.rate;
        self.sources += member.sources;
        self.load += member.load;
        let rank = |it: &Self| (it.rule, it.bottleneck.is_some(), it.payment);
        if rank(&member) > rank(self) {
            (self.rule, self.bottleneck, self.payment) =
                (member.rule, member.bottleneck, member.payment);
        }
    }
}

/// The link for which one unit of rate pays most.
fn dearest(route: WeightedRoute<'_>, prices: &[f64]) -> Option<LinkIndex> {
    let costs = route.hops().map(|(link, amount)| (link as LinkIndex, amount * prices[link]));
    costs.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(link, _)| link)
}
