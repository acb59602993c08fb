//! libpq's password file, whose lines are `host:port:database:user:password`. sqlx reads it too, but
//! takes no `passfile`, and logs a line that it cannot parse.

use std::{fs, io::ErrorKind, path::Path};

/// The password on the first line that matches the host, port, database and user in `wanted`.
pub(super) fn find(file: &Path, wanted: [&str; 4]) -> Option<String> {
    let text = match fs::read(file) {
        Ok(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
        Err(error) if error.kind() == ErrorKind::NotFound => return None,
        Err(error) => {
            tracing::warn!(?file, %error, "cannot read the password file");
            return None;
        }
    };
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::mode(&fs::metadata(file).ok()?) & 0o077 != 0 {
        tracing::warn!(?file, "ignoring the password file, since its mode is not 0600 or stricter");
        return None;
    }
    text.lines().filter(|line| !line.starts_with('#')).find_map(|line| password_on(line, wanted))
}

fn password_on(line: &str, wanted: [&str; 4]) -> Option<String> {
    let mut fields = vec![String::new()];
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            // The password is the rest of the line, colons included.
            ':' if fields.len() <= wanted.len() => fields.push(String::new()),
            '\\' => fields.last_mut()?.push(characters.next().unwrap_or('\\')),
            _ => fields.last_mut()?.push(character),
        }
    }
    let matches = fields.iter().zip(wanted).all(|(field, wanted)| field == "*" || field == wanted);
    fields.into_iter().nth(wanted.len()).filter(|_| matches)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_line_matches_by_field_or_by_star() {
        let on = |line| super::password_on(line, ["::1", "5432", "prices", "me"]);
        assert_eq!(on(r"\:\:1:*:prices:me:a\:b\\").as_deref(), Some(r"a:b\"));
        assert_eq!(on("*:*:*:you:secret"), None);
        assert_eq!(on("*:*:*:me"), None);
    }
}
