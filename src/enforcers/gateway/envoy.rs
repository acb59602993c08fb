//! The parts of Envoy's messages that the gateway reads and writes, with their field numbers in Envoy's API v3.

use std::collections::BTreeMap;

use prost::Message;
use prost_types::Duration;

pub(super) const RATE_LIMIT_PATH: &str =
    "/envoy.service.ratelimit.v3.RateLimitService/ShouldRateLimit";
pub(super) const QUOTA_PATH: &str =
    "/envoy.service.rate_limit_quota.v3.RateLimitQuotaService/StreamRateLimitQuotas";

/// The values of a response's `code`.
pub(super) const OK: i32 = 1;
pub(super) const OVER_LIMIT: i32 = 2;
/// The values of a limit's `unit`, each with its length in seconds.
pub(super) const UNITS: [(i32, f64); 4] = [(1, 1.0), (2, 60.0), (3, 3600.0), (4, 86_400.0)];
/// The values of a strategy's `blanket_rule`.
pub(super) const ALLOW_ALL: i32 = 0;
pub(super) const DENY_ALL: i32 = 1;

#[derive(Clone, Message)]
pub(super) struct RateLimitRequest {
    #[prost(string, tag = "1")]
    pub domain: String,
    #[prost(message, repeated, tag = "2")]
    pub descriptors: Vec<Descriptor>,
    /// The amount of any descriptor that has none of its own. 0 means 1.
    #[prost(uint32, tag = "3")]
    pub hits_addend: u32,
}

#[derive(Clone, Message)]
pub(super) struct Descriptor {
    #[prost(message, repeated, tag = "1")]
    pub entries: Vec<Pair>,
    #[prost(message, optional, tag = "3")]
    pub hits_addend: Option<u64>,
}

/// An entry of a descriptor, or a header.
#[derive(Clone, Message)]
pub(super) struct Pair {
    #[prost(string, tag = "1")]
    pub key: String,
    /// Envoy declares it as a string, but copies any header into it.
    #[prost(bytes = "vec", tag = "2")]
    pub value: Vec<u8>,
}

#[derive(Clone, Message)]
pub(super) struct RateLimitResponse {
    #[prost(int32, tag = "1")]
    pub overall_code: i32,
    /// One for each descriptor.
    #[prost(message, repeated, tag = "2")]
    pub statuses: Vec<DescriptorStatus>,
    #[prost(message, repeated, tag = "3")]
    pub response_headers_to_add: Vec<Pair>,
    #[prost(bytes = "vec", tag = "5")]
    pub raw_body: Vec<u8>,
}

#[derive(Clone, Message)]
pub(super) struct DescriptorStatus {
    #[prost(int32, tag = "1")]
    pub code: i32,
    #[prost(message, optional, tag = "2")]
    pub current_limit: Option<RateLimit>,
    #[prost(uint32, tag = "3")]
    pub limit_remaining: u32,
    #[prost(message, optional, tag = "4")]
    pub duration_until_reset: Option<Duration>,
}

#[derive(Clone, Message)]
pub(super) struct RateLimit {
    #[prost(uint32, tag = "1")]
    pub requests_per_unit: u32,
    #[prost(int32, tag = "2")]
    pub unit: i32,
}

#[derive(Clone, Message)]
pub(super) struct UsageReports {
    /// Only the first message of a stream needs to have it.
    #[prost(string, tag = "1")]
    pub domain: String,
    #[prost(message, repeated, tag = "2")]
    pub usages: Vec<Usage>,
}

#[derive(Clone, Message)]
pub(super) struct Usage {
    #[prost(message, optional, tag = "1")]
    pub bucket_id: Option<BucketId>,
    #[prost(uint64, tag = "3")]
    pub allowed: u64,
    #[prost(uint64, tag = "4")]
    pub denied: u64,
}

#[derive(Clone, PartialEq, Eq, Hash, Message)]
pub(super) struct BucketId {
    #[prost(btree_map = "string, bytes", tag = "1")]
    pub bucket: BTreeMap<String, Vec<u8>>,
}

#[derive(Clone, Message)]
pub(super) struct QuotaResponse {
    #[prost(message, repeated, tag = "1")]
    pub actions: Vec<BucketAction>,
}

/// It has either an assignment or `abandon`.
#[derive(Clone, Message)]
pub(super) struct BucketAction {
    #[prost(message, optional, tag = "1")]
    pub bucket_id: Option<BucketId>,
    #[prost(message, optional, tag = "2")]
    pub assignment: Option<Assignment>,
    #[prost(message, optional, tag = "3")]
    pub abandon: Option<()>,
}

#[derive(Clone, Message)]
pub(super) struct Assignment {
    #[prost(message, optional, tag = "2")]
    pub time_to_live: Option<Duration>,
    #[prost(message, optional, tag = "3")]
    pub strategy: Option<Strategy>,
}

/// It has one of the two.
#[derive(Clone, Message)]
pub(super) struct Strategy {
    #[prost(int32, optional, tag = "1")]
    pub blanket_rule: Option<i32>,
    #[prost(message, optional, tag = "3")]
    pub token_bucket: Option<TokenBucket>,
}

#[derive(Clone, Message)]
pub(super) struct TokenBucket {
    #[prost(uint32, tag = "1")]
    pub max_tokens: u32,
    #[prost(message, optional, tag = "2")]
    pub tokens_per_fill: Option<u32>,
    #[prost(message, optional, tag = "3")]
    pub fill_interval: Option<Duration>,
}

pub(super) fn seconds(count: u64) -> Option<Duration> {
    Some(Duration { seconds: count.min(u32::MAX.into()) as i64, nanos: 0 })
}
