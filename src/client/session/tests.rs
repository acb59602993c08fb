//! One lease against replies that are written out here.

use std::time::Duration;

use super::{LeaseState, Publisher, Subscription};
use crate::{
    client::{Error, OnExpiry, Source},
    model::{Id, Uses},
    protocol::Time,
    wire::{
        pb::{
            self, register_source_response::Outcome, source_session_request::Request,
            source_session_response::Response,
        },
        write_duration,
    },
};

const TERM: Duration = Duration::from_secs(9);

fn registered(source: &Source, knows_groups: bool) -> (LeaseState, Subscription) {
    let (publisher, subscription) = Publisher::new(OnExpiry::Stop);
    let mut lease = LeaseState::new("default".into(), source, publisher).unwrap();
    assert!(matches!(lease.next_request(Time::ZERO), Some(Request::Register(_))));
    let grant = pb::Grant { revision: 1, valid_for: write_duration(TERM), ..Default::default() };
    let outcome = Some(Outcome::Grant(grant));
    let reply = pb::RegisterSourceResponse { outcome, knows_groups, ..Default::default() };
    lease.answered(Response::Register(reply), Time::ZERO);
    (lease, subscription)
}

#[test]
fn a_server_that_drops_a_group_a_priority_or_a_use_is_refused() {
    let plain = || Source::new("job").path(["a"]);
    assert!(registered(&plain(), false).1.updates.borrow().is_ok());
    for source in [plain().group("team"), plain().priority(0), plain().uses("a", 2.0)] {
        assert!(registered(&source, true).1.updates.borrow().is_ok());
        let (_, refused) = registered(&source, false);
        assert_eq!(*refused.updates.borrow(), Err(Error::groups_unsupported()));
    }
}

#[test]
fn a_change_of_uses_keeps_the_other_terms_and_holds_up_no_renewal() {
    let source = Source::new("job").path(["a", "b"]).uses("a", 2.0).uses("b", 3.0);
    let (mut lease, _subscription) = registered(&source, true);
    let uses: Uses = [(Id::fixed("b"), 5.0)].into_iter().collect();
    let Some(Request::Register(request)) = lease.restatement(&uses, Time::ZERO) else { panic!() };
    let Some(pb::register_source_request::Claim::Source(terms)) = request.claim else { panic!() };
    assert_eq!(request.lease_id, lease.id().to_string());
    assert_eq!(terms.uses, [("a".into(), 2.0), ("b".into(), 5.0)].into());
    assert!(matches!(lease.next_request(TERM / 3), Some(Request::Report(_))));

    assert!(lease.restatement(&uses, TERM).is_none(), "the lease has run out");
    assert!(registered(&Source::standing("job"), true).0.restatement(&uses, Time::ZERO).is_none());
}
