//! GML: keys, each followed by a number, a quoted string or a list in brackets.

use html_escape::decode_html_entities;

use super::item::{Graph, Item, MAX_DEPTH};
use crate::formats::{FileError, text::Lines};

#[derive(Clone, Copy, PartialEq)]
enum Token<'a> {
    Open,
    Close,
    Word(&'a str),
    Quoted(&'a str),
    Unclosed,
}

/// The tokens of the text, each with its offset.
fn tokens(text: &str) -> impl Iterator<Item = (usize, Token<'_>)> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once('\n').map_or("", |(_, after)| after.trim_start());
        }
        let offset = text.len() - rest.len();
        let (token, length) = match rest.chars().next()? {
            '[' => (Token::Open, 1),
            ']' => (Token::Close, 1),
            '"' => match rest[1..].split_once('"') {
                Some((inside, _)) => (Token::Quoted(inside), inside.len() + 2),
                None => (Token::Unclosed, rest.len()),
            },
            _ => {
                let end = rest.find(|c: char| c.is_whitespace() || "[]\"".contains(c));
                let word = &rest[..end.unwrap_or(rest.len())];
                (Token::Word(word), word.len())
            }
        };
        rest = &rest[length..];
        Some((offset, token))
    })
}

/// Whether a list called `graph` opens near the start. A few keys, such as `Creator`, may come
/// before it.
pub(super) fn is_gml(text: &str) -> bool {
    let first: Vec<_> = tokens(text).take(32).map(|(_, token)| token).collect();
    first.windows(2).any(|pair| pair == [Token::Word("graph"), Token::Open])
}

pub(super) fn read(text: &str) -> Result<Graph, FileError> {
    let (mut graph, mut tokens, mut lines) = (Graph::default(), tokens(text), Lines::new(text));
    // The keys of the lists that are open, and the line of each.
    let (mut open, mut opened_on, mut graphs) = (Vec::new(), Vec::new(), 0);
    while let Some((offset, token)) = tokens.next() {
        let line = lines.at(offset);
        let refuse = |reason: &str| Err(FileError::on(line, reason));
        let key = match token {
            Token::Word(key) => key,
            Token::Close if open.pop().zip(opened_on.pop()).is_some() => continue,
            _ => return refuse("expected a key"),
        };
        let value = match tokens.next().map(|(_, token)| token) {
            Some(Token::Word(value) | Token::Quoted(value)) => decode_html_entities(value),
            Some(Token::Unclosed) => return refuse("this string is never closed"),
            Some(Token::Close) | None => return refuse(&format!("the key {key:?} has no value")),
            Some(Token::Open) => {
                open.push(key);
                opened_on.push(line);
                match open[..] {
                    ["graph"] if graphs > 0 => return refuse("a file may hold only one graph"),
                    ["graph"] => graphs += 1,
                    ["graph", "node"] => graph.nodes.push(Item::on(line)),
                    ["graph", "edge"] => graph.edges.push(Item::on(line)),
                    _ if open.len() > MAX_DEPTH => {
                        return refuse(&format!("lists are nested over {MAX_DEPTH} deep"));
                    }
                    _ => {}
                }
                continue;
            }
        };
        let item = match open[..] {
            ["graph", "node"] | ["graph", "node", "graphics"] => graph.nodes.last_mut(),
            ["graph", "edge"] => graph.edges.last_mut(),
            _ => None,
        };
        item.into_iter().for_each(|item| item.set(key, &value));
        graph.directed |= open == ["graph"] && key == "directed" && value == "1";
    }
    match opened_on.last() {
        Some(&line) => {
            Err(FileError::on(line, "this list is never closed; is the file cut short?"))
        }
        None => Ok(graph),
    }
}
