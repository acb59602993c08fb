//! Converts the messages of a lease, which are registrations, reports and grants, to and from protobuf.

use super::{
    chosen_id,
    pb::{self, register_source_request, register_source_response, report_rate_response},
    read_duration, texts, write_duration,
};
use crate::{
    model::{Id, Invalid, Priority, Source, Uses, Within, number, read_each},
    protocol::{Answer, Claim, Grant, HeldTerms, Need, PathGrant, PathRate, Registration, Report},
};

impl pb::RegisterSourceRequest {
    pub(crate) fn of(network: &str, registration: &Registration) -> Self {
        use register_source_request::Claim as Wire;
        Self {
            network: network.into(),
            lease_id: registration.lease.to_string(),
            claim: Some(match &registration.claim {
                Claim::Own(source) => Wire::Source(source.into()),
                Claim::Standing(id) => Wire::StandingSourceId(id.to_string()),
            }),
            only_if_vacant: registration.only_if_vacant,
            sequence: registration.sequence,
        }
    }

    pub(crate) fn read(&self) -> Result<Registration, Invalid> {
        use register_source_request::Claim as Wire;
        Ok(Registration {
            lease: chosen_id(&self.lease_id).within("lease_id")?,
            claim: match &self.claim {
                Some(Wire::Source(source)) => Claim::Own(source.read().within("source")?),
                Some(Wire::StandingSourceId(id)) => {
                    Claim::Standing(Id::new(id).within("standing_source_id")?)
                }
                None => return Err(Invalid::at("source", "is missing")),
            },
            only_if_vacant: self.only_if_vacant,
            sequence: self.sequence,
        })
    }
}

pub(crate) fn read_volume(volume: Option<f64>) -> Result<Option<f64>, Invalid> {
    let check = |volume| number::between(volume, 0.0, number::MAX_VOLUME).map(|()| volume);
    volume.map(check).transpose().within("used_volume")
}

impl pb::ReportRateRequest {
    pub(crate) fn of(network: &str, report: &Report) -> Self {
        let holding = report.holding.as_ref().map(|held| {
            let paths = held.iter().map(|PathRate { links, rate, terms }| pb::PathGrant {
                links: texts(links),
                rate: *rate,
                uses: terms.as_ref().map(|terms| terms.uses.to_map()).unwrap_or_default(),
                ..Default::default()
            });
            let terms = held.first().and_then(|first| first.terms.as_ref());
            let group = terms.and_then(|terms| terms.group.as_ref()).map(Id::to_string);
            pb::Holding { paths: paths.collect(), states_terms: terms.is_some(), group }
        });
        Self {
            network: network.into(),
            lease_id: report.lease.to_string(),
            acknowledged_revision: report.acknowledged,
            used_rate: report.used_rate,
            used_volume: report.used_volume,
            need: report.need.map(|need| pb::Need { at_most: need.limit() }),
            kept_rate: report.kept_rate,
            holding,
            answer: report.reply.clone().map(Into::into),
            sequence: report.sequence,
        }
    }

    pub(crate) fn read(&self) -> Result<Report, Invalid> {
        self.used_rate.map(number::measurement).transpose().within("used_rate")?;
        self.kept_rate.map(number::measurement).transpose().within("kept_rate")?;
        let at_most = self.need.and_then(|need| need.at_most);
        at_most.map(number::measurement).transpose().within("at_most").within("need")?;
        let holding = self.holding.as_ref().map(|holding| {
            let group = holding.group.as_deref().map(Id::new).transpose().within("group")?;
            read_each(&holding.paths, "paths", |path| {
                let PathGrant { links, rate, uses, .. } = path.read()?;
                uses.validate().within("uses")?;
                let terms = holding.states_terms.then(|| HeldTerms { uses, group: group.clone() });
                Ok(PathRate { links, rate, terms })
            })
        });
        Ok(Report {
            lease: Id::new(&self.lease_id).within("lease_id")?,
            sequence: self.sequence,
            acknowledged: self.acknowledged_revision,
            used_rate: self.used_rate,
            used_volume: read_volume(self.used_volume)?,
            need: self.need.map(|_| at_most.map_or(Need::FullShare, Need::AtMost)),
            kept_rate: self.kept_rate,
            holding: holding.transpose().within("holding")?,
            reply: self.answer.as_ref().map(pb::Answer::read).transpose().within("answer")?,
        })
    }
}

impl From<Grant> for pb::Grant {
    fn from(grant: Grant) -> Self {
        let path = |p: &PathGrant| pb::PathGrant {
            links: texts(&p.links),
            rate: p.rate,
            price: p.price,
            uses: p.uses.to_map(),
        };
        Self {
            revision: grant.revision,
            rate: grant.rate(),
            price: grant.price,
            floor: grant.floor,
            paths: grant.paths.iter().map(path).collect(),
            valid_for: write_duration(grant.valid_for),
            raise_pending: grant.raise_pending,
            blocked: grant.blocked,
            lending: grant.lending,
            need_interval: write_duration(grant.need_interval),
            nothing_cut: grant.nothing_cut,
            group: grant.group.as_ref().map(Id::to_string),
            priority: grant.priority.get(),
            question: grant.question.map(Into::into),
        }
    }
}

impl pb::Grant {
    pub(crate) fn read(&self) -> Result<Grant, Invalid> {
        Ok(Grant {
            revision: self.revision,
            paths: read_each(&self.paths, "paths", pb::PathGrant::read)?,
            price: self.price,
            floor: self.floor,
            blocked: self.blocked,
            lending: self.lending,
            need_interval: read_duration(self.need_interval),
            nothing_cut: self.nothing_cut,
            group: self.group.as_deref().map(Id::new).transpose().within("group")?,
            priority: Priority::new(self.priority).within("priority")?,
            raise_pending: self.raise_pending,
            valid_for: read_duration(self.valid_for),
            question: self
                .question
                .as_ref()
                .map(pb::Question::read)
                .transpose()
                .within("question")?,
        })
    }
}

impl pb::PathGrant {
    fn read(&self) -> Result<PathGrant, Invalid> {
        number::measurement(self.rate).within("rate")?;
        let links = Source::parse_path(&self.links).within("links")?;
        let uses = Uses::parse(&self.uses).within("uses")?;
        Ok(PathGrant { links, rate: self.rate, price: self.price, uses })
    }
}

/// A registration and a report get the same kind of answer, but prost generates a type for each.
macro_rules! convert_answer {
    ($wire:ty) => {
        impl From<Answer> for $wire {
            fn from(answer: Answer) -> Self {
                match answer {
                    Answer::Grant(grant) => Self::Grant(grant.into()),
                    Answer::Resume { revision } => Self::Resume(pb::Resume { revision }),
                }
            }
        }

        impl $wire {
            pub(crate) fn read(self) -> Result<Answer, Invalid> {
                match self {
                    Self::Grant(grant) => grant.read().map(Answer::Grant),
                    Self::Resume(pb::Resume { revision }) => Ok(Answer::Resume { revision }),
                }
            }
        }
    };
}

convert_answer!(register_source_response::Outcome);
convert_answer!(report_rate_response::Outcome);
