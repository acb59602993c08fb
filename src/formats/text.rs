//! From the bytes of a file to its text, and errors that say where in it to look.

use std::{borrow::Cow, fmt};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::model::Invalid;

#[derive(Debug)]
pub(crate) struct FileError {
    pub line: Option<usize>,
    pub invalid: Invalid,
}

impl FileError {
    pub(super) fn on(line: usize, reason: impl Into<String>) -> Self {
        Self { line: Some(line), invalid: Invalid::new(reason) }
    }
}

impl From<Invalid> for FileError {
    fn from(invalid: Invalid) -> Self {
        Self { line: None, invalid }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.invalid),
            None => self.invalid.fmt(f),
        }
    }
}

/// How some files that are not text begin, and what to tell their user.
const NOT_TEXT: &[(&[u8], &str)] = &[
    (b"PK\x03\x04", "this is a workbook or a zip archive; save the table as CSV"),
    (b"\xd0\xcf\x11\xe0", "this is a workbook or another Office file; save the table as CSV"),
    (b"\x1f\x8b", "this file is compressed with gzip; unpack it first"),
    (b"\xfd7zXZ", "this file is compressed with xz; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "this file is compressed with zstd; unpack it first"),
    (b"%PDF-", "the format of this file is not known (it is a PDF)"),
    (b"\x89PNG", "the format of this file is not known (it is a picture)"),
    (b"\xff\xd8\xff", "the format of this file is not known (it is a picture)"),
];

pub(crate) struct Decoded<'a> {
    pub text: Cow<'a, str>,
    /// What the user should check, if the encoding had to be assumed.
    pub doubt: Option<String>,
}

/// Decodes UTF-8, UTF-16, or the encoding that an XML declaration names. Anything else is taken for
/// Windows-1252.
pub(crate) fn decode(bytes: &[u8]) -> Result<Decoded<'_>, FileError> {
    if let Some((_, reason)) = NOT_TEXT.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err(Invalid::new(*reason).into());
    }
    let marked = Encoding::for_bom(bytes).or_else(|| match bytes {
        [1..=127, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=127, ..] => Some((UTF_16BE, 0)),
        _ => Some((declared(bytes)?, 0)),
    });
    let is_legacy = || bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii());
    let assumed = marked.is_none() && str::from_utf8(bytes).is_err() && is_legacy();
    let (encoding, mark) = marked.unwrap_or((if assumed { WINDOWS_1252 } else { UTF_8 }, 0));

    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let damage = if malformed { text.find(char::REPLACEMENT_CHARACTER) } else { text.find('\0') };
    if let Some(offset) = damage {
        let reason = match text.contains('\0') {
            true => {
                "the format of this file is not known: it holds a NUL byte, which text does not"
                    .into()
            }
            false => format!("this is not {} text; save the file as UTF-8", encoding.name()),
        };
        return Err(FileError::on(line_at(&text, offset), reason));
    }
    let foreign = || text.char_indices().find(|(_, c)| !c.is_ascii());
    let doubt = assumed.then(foreign).flatten().map(|(offset, c)| {
        let line = line_at(&text, offset);
        format!("line {line}: this is not UTF-8, so it is read as Windows-1252, which gives {c:?}")
    });
    // A lone carriage return ends a line in files from some spreadsheets.
    let text = if text.contains('\n') {
        text
    } else if text.contains('\r') {
        text.replace('\r', "\n").into()
    } else {
        text
    };
    Ok(Decoded { text, doubt })
}

/// The encoding that an XML declaration names, unless that is UTF-8 or UTF-16. Editors often save a
/// file in another encoding and leave its declaration, so those two are told from the bytes.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let (_, value) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let encoding = Encoding::for_label(value.split(['"', '\'']).nth(1)?.as_bytes())?;
    (encoding.output_encoding() != UTF_8).then_some(encoding)
}

pub(super) fn line_at(text: &str, offset: usize) -> usize {
    Lines::new(text).at(offset)
}

/// Finds the line numbers of byte offsets in one pass over the text. The offsets must be asked for
/// in rising order.
pub(super) struct Lines<'a> {
    text: &'a [u8],
    offset: usize,
    line: usize,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text: text.as_bytes(), offset: 0, line: 1 }
    }

    pub fn at(&mut self, offset: usize) -> usize {
        let offset = offset.clamp(self.offset, self.text.len());
        self.line += self.text[self.offset..offset].iter().filter(|&&byte| byte == b'\n').count();
        self.offset = offset;
        self.line
    }
}
