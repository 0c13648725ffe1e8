//! How the project's own types are kept in columns.

use rusqlite::types::{Assign, FromSql, FromSqlResult, ToSql, ValueRef};

use crate::time::UnixTime;

/// Nanoseconds since 1970, as an integer.
impl ToSql for UnixTime {
    fn to_sql(&self, parameter: Assign<'_>) -> rusqlite::Result<()> {
        (self.nanos() as i64).to_sql(parameter)
    }
}

impl FromSql for UnixTime {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        Ok(Self::from_nanos(value.as_i64()? as u64))
    }
}
