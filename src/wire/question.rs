//! Converts the server's questions to private sources, and their answers, to and from protobuf.

use super::pb::{self, answer, question};
use crate::{
    model::{Invalid, Source},
    protocol::InRound,
    step::{Question, Reply, Rule},
};

impl From<InRound<Question>> for pb::Question {
    fn from(InRound { round, message: asked }: InRound<Question>) -> Self {
        let kind = match asked {
            Question::Quote { rate, price } => {
                question::Kind::Quote(question::Quote { rate, price })
            }
            Question::Step { rule, floor, ceiling, prices, centers, steps } => {
                let rule = i32::from(match rule {
                    Rule::BestResponse => question::Rule::BestResponse,
                    Rule::Proximal => question::Rule::Proximal,
                    Rule::Gradient => question::Rule::Gradient,
                });
                question::Kind::Step(question::Step {
                    rule,
                    floor,
                    ceiling,
                    prices,
                    centers,
                    steps,
                })
            }
        };
        Self { round, kind: Some(kind) }
    }
}

impl pb::Question {
    pub(super) fn read(&self) -> Result<InRound<Question>, Invalid> {
        let unknown = || Invalid::new("is of a kind that this client does not know");
        let step = match self.kind.clone().ok_or_else(unknown)? {
            question::Kind::Quote(question::Quote { rate, price }) => {
                return Ok(InRound { round: self.round, message: Question::Quote { rate, price } });
            }
            question::Kind::Step(step) => step,
        };
        let rule = match step.rule() {
            question::Rule::BestResponse => Rule::BestResponse,
            question::Rule::Proximal => Rule::Proximal,
            question::Rule::Gradient => Rule::Gradient,
            question::Rule::Unspecified => return Err(unknown()),
        };
        let question::Step { floor, ceiling, prices, centers, steps, .. } = step;
        let matched = rule == Rule::BestResponse
            || (centers.len(), steps.len()) == (prices.len(), prices.len());
        if !matched || prices.len() > Source::MAX_PATHS {
            return Err(Invalid::at("step", "has lists of the wrong lengths"));
        }
        let message = Question::Step { rule, floor, ceiling, prices, centers, steps };
        Ok(InRound { round: self.round, message })
    }
}

impl From<InRound<Reply>> for pb::Answer {
    fn from(InRound { round, message: reply }: InRound<Reply>) -> Self {
        let kind = match reply {
            Reply::Demand { rate, marginal } => {
                answer::Kind::Demand(answer::Demand { rate, marginal_utility: marginal })
            }
            Reply::Rates(rates) => answer::Kind::Rates(answer::Rates { rates }),
        };
        Self { round, kind: Some(kind) }
    }
}

impl pb::Answer {
    pub(super) fn read(&self) -> Result<InRound<Reply>, Invalid> {
        let reply =
            match self.kind.as_ref().ok_or_else(|| Invalid::at("kind", "is missing or unknown"))? {
                answer::Kind::Demand(demand) => {
                    Reply::Demand { rate: demand.rate, marginal: demand.marginal_utility }
                }
                answer::Kind::Rates(rates) => Reply::Rates(rates.rates.clone()),
            };
        Ok(InRound { round: self.round, message: reply })
    }
}
