//! The qdisc and the rules on one interface, from when they are made or picked up until they are removed.

use std::{collections::HashMap, os::unix::net::UnixListener, time::Duration};

use super::{
    class::{Class, Interface, Match},
    host::{self, ShapeError},
    htb::{self, ClassState, HANDLE, Qdisc},
    rules,
};

/// HTB keeps a class's debt as a time, which a raise does not shorten. A class that has sent a large segment at under
/// this rate may owe so much that it is better made anew.
const SLOW: f64 = 250e3;
const LONG_DEBT: Duration = Duration::from_millis(250);

type Result<T> = std::result::Result<T, ShapeError>;

/// Classes are known by their position, and rates are in bytes a second.
pub(crate) struct Kernel {
    interface: Interface,
    classes: Vec<Class>,
    found: Root,
    /// The rate of each class that the kernel has, by its number.
    rates: HashMap<u16, f64>,
    _lock: UnixListener,
}

#[derive(Clone, Copy, PartialEq)]
enum Root {
    Default,
    Foreign,
    Ours,
}

impl Kernel {
    /// Checks that the interface may be shaped, and changes nothing yet.
    pub fn inspect(interface: Interface, classes: Vec<Class>, may_replace: bool) -> Result<Self> {
        host::check_privileges()?;
        let _lock = host::lock(&interface)?;
        let (found, rates) = (Root::Default, HashMap::new());
        let mut kernel = Self { interface, classes, found, rates, _lock };
        let qdiscs = kernel.qdiscs().map_err(|error| match error.to_string() {
            text if text.contains("Cannot find device") => ShapeError::Usage(format!(
                "--interface: there is no interface {}",
                kernel.interface
            )),
            _ => error,
        })?;
        let root = qdiscs.iter().find(|qdisc| qdisc.root && qdisc.handle() != 0);
        match root {
            Some(root) if root.handle() == HANDLE && root.kind == "htb" => {
                kernel.found = Root::Ours;
                kernel.rates =
                    kernel.states()?.into_iter().map(|(it, state)| (it, state.rate)).collect();
            }
            Some(_) if may_replace => kernel.found = Root::Foreign,
            Some(root) => {
                return Err(ShapeError::Usage(format!(
                    "{} has a qdisc of the kind {} that shadowprice did not make; --replace removes it for good",
                    kernel.interface, root.kind
                )));
            }
            None => {}
        }
        host::run("nft", &["--check", "-f", "-"], &kernel.rules())?;
        for (_, test) in kernel.classes.iter().flat_map(|class| &class.matches) {
            if let Match::Cgroup(path) = test
                && rules::find_cgroup(path).is_none()
            {
                tracing::warn!("there is no cgroup {path} yet; it will be shaped once there is");
            }
        }
        Ok(kernel)
    }

    /// The commands that shaping would begin and end with, as a shell script.
    pub fn describe(interface: &Interface, classes: &[Class]) -> String {
        let closed = classes.iter().map(|class| {
            format!("# {:?}\n{}", class.group, htb::set_class(interface, class.number, 0.0))
        });
        format!(
            "# Each class gets its rate and its queue from its group's grant. They are shown here for a grant of 0.\n\
             tc -batch - <<'END'\n{}{}END\nnft -f - <<'END'\n{}END\n\
             # When it stops:\n# nft delete table inet shadowprice-{interface}\n# tc {}",
            htb::add_root(interface),
            closed.collect::<String>(),
            rules::script(interface, classes, rustix::process::geteuid().as_raw()),
            htb::remove_root(interface)
        )
    }

    pub fn classes(&self) -> &[Class] {
        &self.classes
    }

    /// It is 0 for a class that drops everything, or that does not exist yet.
    pub(super) fn rate(&self, class: usize) -> f64 {
        let rate = self.rates.get(&self.classes[class].number).copied();
        rate.filter(|&rate| rate >= htb::MIN_RATE).unwrap_or(0.0)
    }

    /// Makes every class, at these rates. Classes that a crash has left are kept, or else removed.
    pub(super) fn install(&mut self, rates: impl Iterator<Item = f64>) -> Result<()> {
        let (interface, found) = (&self.interface, std::mem::replace(&mut self.found, Root::Ours));
        match found {
            Root::Default => batch(&htb::add_root(interface))?,
            Root::Foreign => batch(&(htb::remove_root(interface) + &htb::add_root(interface)))?,
            Root::Ours => {}
        }
        let left_over = std::mem::take(&mut self.rates).into_keys();
        self.set_rates(rates.enumerate().collect())?;
        self.load_rules()?;
        let unwanted = left_over.filter(|number| !self.rates.contains_key(number));
        batch(
            &unwanted.map(|number| htb::remove_class(&self.interface, number)).collect::<String>(),
        )
    }

    /// When this returns, the kernel has the rates.
    pub(super) fn set_rates(&mut self, rates: Vec<(usize, f64)>) -> Result<()> {
        let (mut lines, mut states) = (String::new(), None);
        for (class, rate) in rates {
            let number = self.classes[class].number;
            let former = self.rates.insert(number, rate);
            if former.is_some_and(|former| former < SLOW && rate > 4.0 * former) {
                let states = match &states {
                    Some(states) => states,
                    None => states.insert(self.states()?),
                };
                if states.get(&number).is_some_and(|state| state.debt > LONG_DEBT) {
                    lines += &htb::remove_class(&self.interface, number);
                }
            }
            if former != Some(rate) {
                lines += &htb::set_class(&self.interface, number, rate);
            }
        }
        batch(&lines)
    }

    /// Loading them again undoes a flush by a firewall, and finds cgroups that have been made anew.
    pub(super) fn load_rules(&self) -> Result<()> {
        let script = self.rules();
        match host::run("nft", &["-f", "-"], &script) {
            // A cgroup has gone since the script was written.
            Err(_) if self.rules() != script => self.load_rules(),
            loaded => loaded.map(drop),
        }
    }

    /// The queue of each class, with its counters.
    pub(super) fn queues(&self) -> Result<Vec<Qdisc>> {
        let mut all: HashMap<_, _> =
            self.qdiscs()?.into_iter().map(|it| (it.handle(), it)).collect();
        let queues = self.classes.iter().map(|class| all.remove(&class.number));
        queues.collect::<Option<_>>().ok_or_else(|| {
            ShapeError::Failed(format!(
                "something else has changed the qdisc of {}",
                self.interface
            ))
        })
    }

    /// Leaves the interface with the kernel's default qdisc, unless someone else has put another there.
    pub(super) fn remove(&self) -> Result<()> {
        let rules = host::run("nft", &["-f", "-"], &rules::removal(&self.interface));
        if self.qdiscs()?.iter().any(|qdisc| qdisc.root && qdisc.handle() == HANDLE) {
            batch(&htb::remove_root(&self.interface))?;
        }
        rules.map(drop)
    }

    fn rules(&self) -> String {
        rules::script(&self.interface, &self.classes, rustix::process::geteuid().as_raw())
    }

    fn qdiscs(&self) -> Result<Vec<Qdisc>> {
        let device = self.interface.to_string();
        let text = host::run("tc", &["-json", "-s", "qdisc", "show", "dev", &device], "")?;
        serde_json::from_str(&text)
            .map_err(|error| ShapeError::Failed(format!("cannot read what tc prints: {error}")))
    }

    fn states(&self) -> Result<HashMap<u16, ClassState>> {
        let device = self.interface.to_string();
        Ok(htb::read_classes(&host::run("tc", &["-s", "class", "show", "dev", &device], "")?))
    }
}

fn batch(lines: &str) -> Result<()> {
    if lines.is_empty() { Ok(()) } else { host::run("tc", &["-batch", "-"], lines).map(drop) }
}
