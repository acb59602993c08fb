//! The table of tokens. Only the hash of each secret is kept.

use super::{
    database::{Database, TIMEOUT},
    error::Result,
    rows::json,
};
use crate::token::Token;

/// It comes before the stored hash of a token with limits that release 0.1.0 does not know. A server of that
/// release then refuses the token, and does not take it without its limits.
const LIMITED: &str = "limited:";

pub(crate) struct StoredToken {
    /// The hash of its secret.
    pub hash: String,
    pub token: Token,
}

impl Database {
    /// Returns false if the name is taken.
    pub async fn add_token(&self, hash: &str, token: &Token) -> Result<bool> {
        let is_limited = token.group.is_some() || token.max_leases.is_some();
        let hash = format!("{}{hash}", if is_limited { LIMITED } else { "" });
        let insert =
            sqlx::query("INSERT INTO tokens VALUES ($1, $2, $3) ON CONFLICT (name) DO NOTHING");
        self.change_tokens(insert.bind(&token.name).bind(hash).bind(json(token))).await
    }

    /// Returns false if there is no such token.
    pub async fn remove_token(&self, name: &str) -> Result<bool> {
        self.change_tokens(sqlx::query("DELETE FROM tokens WHERE name = $1").bind(name)).await
    }

    /// Runs `change` and raises the version of the tokens, by which servers notice it.
    async fn change_tokens(
        &self,
        change: sqlx::query::Query<'_, sqlx::Any, sqlx::any::AnyArguments>,
    ) -> Result<bool> {
        let work = async {
            let mut transaction = self.begin().await?;
            sqlx::query("UPDATE owner SET tokens_version = tokens_version + 1")
                .execute(&mut transaction)
                .await?;
            let changed = change.execute(&mut transaction).await?.rows_affected() > 0;
            transaction.commit().await?;
            Ok(changed)
        };
        self.attempt(TIMEOUT, work).await
    }

    /// All tokens, in order of name. One that cannot be read is left out, and so admits nobody.
    pub async fn tokens(&self) -> Result<Vec<StoredToken>> {
        let query = sqlx::query_as::<_, (String, String, String)>(
            "SELECT name, hash, body FROM tokens ORDER BY name",
        );
        let rows =
            self.attempt(TIMEOUT, async { Ok(query.fetch_all(&self.reader()).await?) }).await?;
        let read = |(name, hash, body): (String, String, String)| {
            let token = serde_json::from_str(&body).inspect_err(|cause| {
                tracing::error!(?name, %cause, "ignoring a token that cannot be read");
            });
            let hash = hash.trim_start_matches(LIMITED).into();
            Some(StoredToken { hash, token: token.ok()? })
        };
        Ok(rows.into_iter().filter_map(read).collect())
    }
}
