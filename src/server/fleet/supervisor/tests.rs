//! No input is known to panic a network, so these tests hand its task a call that does.

use super::*;
use crate::{
    control::Change,
    model::Network,
    server::{metrics::Metrics, quota::Quota},
    store::{Database, ServerIdentity},
};

fn id(text: &str) -> Id {
    Id::new(text).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_network_that_panics_is_reloaded_and_counted_while_the_others_go_on() {
    let database = Database::open("sqlite::memory:").await.unwrap();
    let identity = ServerIdentity::Alone { name: id("here") };
    let (store, _) = Store::claim(database, identity, false).await.unwrap();
    let metrics = Arc::new(Metrics::new(std::iter::empty()));
    let options = Options {
        term: Duration::from_secs(10),
        overlap: Duration::ZERO,
        leases: Quota::new(10, "leases"),
        metrics: metrics.clone(),
    };
    let supervisor = Supervisor::start(store, options, None).await.unwrap();
    let network = Network {
        unit: id("jobs/s"),
        method: Default::default(),
        nodes: Vec::new(),
        links: Vec::new(),
        groups: Default::default(),
        sources: Vec::new(),
        coupling: Default::default(),
    };
    let request = ChangeRequest { change: Change::Apply(network), author: "me".into() };
    supervisor.create(id("wan"), request).await.unwrap();
    let handle =
        |name: &str| supervisor.handles().get(name).cloned().expect("the name stays taken");
    let (bystander, before) = (handle("default"), handle("wan"));
    let revision = before.call(|live| Ok(live.controller.revision())).await.unwrap();

    assert!(before.call::<()>(|_| panic!("a bug")).await.is_err());
    let reloaded = async {
        loop {
            match handle("wan").call(|live| Ok(live.status())).await {
                Ok(status) => return status,
                Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        }
    };
    let status = timeout(Duration::from_mins(1), reloaded).await.unwrap();
    assert!(status.version == 1 && status.revision > revision, "{status:?}");
    assert!(bystander.call(|_| Ok(())).await.is_ok());
    assert!(!supervisor.halt.initialized());

    let stale = supervisor.store.write(&before.ownership.fence, &Write::default()).await;
    assert!(matches!(stale, Err(StoreError::Deposed)));
    let registry = prometheus::Registry::new();
    metrics.register(&registry).unwrap();
    let text = prometheus::TextEncoder::new().encode_to_string(&registry.gather()).unwrap();
    assert!(text.contains("shadowprice_network_restarts_total 1\n"), "{text}");
}
