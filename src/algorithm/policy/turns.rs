//! Finding the prices at which the budgets balance, one exact solve at a time.
//!
//! A guess at the prices gives the levels, and a solve with those gives prices again. The guess then moves a
//! part of the way to them, its *gain*. On each link, the gain is halved when the direction turns, and grows
//! while it does not. So it adapts to however strongly the groups react to that link's price.

const MAX_TURNS: u32 = 500;
const GROWTH: f64 = 1.25;
/// In one turn, a price that stays above 0 moves by at most this factor.
const LONGEST_MOVE: f64 = 16.0;

#[derive(Default)]
pub(super) struct Turns {
    count: u32,
    /// By link.
    guesses: Vec<Guess>,
}

struct Guess {
    price: f64,
    gain: f64,
    /// By how much the last solve's price was above the guess.
    miss: f64,
}

impl Turns {
    /// Takes the prices of the last solve. It is `None` once the turns have run out.
    pub fn next_guess(&mut self, found: &[f64]) -> Option<Vec<f64>> {
        if self.count == 0 {
            self.guesses =
                found.iter().map(|&price| Guess { price, gain: 0.5, miss: 0.0 }).collect();
        }
        self.count += 1;
        let prices =
            self.guesses.iter_mut().zip(found).map(|(guess, &found)| guess.approach(found));
        (self.count <= MAX_TURNS).then(|| prices.collect())
    }
}

impl Guess {
    fn approach(&mut self, found: f64) -> f64 {
        let miss = found - self.price;
        let has_turned = miss.signum() != self.miss.signum() && self.miss != 0.0;
        self.gain = if has_turned { self.gain / 2.0 } else { (GROWTH * self.gain).min(1.0) };
        self.miss = miss;
        self.price = if self.price > 0.0 && found > 0.0 {
            self.price
                * (found / self.price).clamp(1.0 / LONGEST_MOVE, LONGEST_MOVE).powf(self.gain)
        } else {
            self.price + self.gain * miss
        };
        self.price
    }
}
