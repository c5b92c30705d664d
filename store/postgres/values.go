package postgres

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
)

// In the database a zero id or time is null.

func pgID(id perdure.ID) pgtype.UUID { return pgtype.UUID{Bytes: id, Valid: id != perdure.ID{}} }

func pgIDs(ids []perdure.ID) []pgtype.UUID {
	return column(ids, func(id perdure.ID) pgtype.UUID { return pgtype.UUID{Bytes: id, Valid: true} })
}

func pgTime(t time.Time) pgtype.Timestamptz { return pgtype.Timestamptz{Time: t, Valid: !t.IsZero()} }

// sentTime reads what timestamptz_send gives: microseconds since the year 2000.
func sentTime(b []byte) time.Time {
	const year2000 = 946_684_800_000_000
	return time.UnixMicro(year2000 + int64(binary.BigEndian.Uint64(b))).UTC()
}

func pgPlace(place uint64) pgtype.TID {
	return pgtype.TID{BlockNumber: uint32(place >> 16), OffsetNumber: uint16(place), Valid: true}
}

func placeOf(tid pgtype.TID) uint64 { return uint64(tid.BlockNumber)<<16 | uint64(tid.OffsetNumber) }

type scannedID perdure.ID

func (id *scannedID) ScanUUID(v pgtype.UUID) error {
	*id = v.Bytes
	return nil
}

type scannedTime time.Time

func (t *scannedTime) ScanTimestamptz(v pgtype.Timestamptz) error {
	*t = scannedTime{}
	if v.Valid {
		*t = scannedTime(v.Time.UTC())
	}
	return nil
}

func toID(id *perdure.ID) *scannedID   { return (*scannedID)(id) }
func toTime(t *time.Time) *scannedTime { return (*scannedTime)(t) }

// column gives one value of each row, to send as an array.
func column[Row, T any](rows []Row, value func(Row) T) []T {
	values := make([]T, len(rows))
	for i, row := range rows {
		values[i] = value(row)
	}
	return values
}

func propertiesJSON(properties map[string]string) string {
	if len(properties) == 0 {
		return "{}"
	}
	text, _ := json.Marshal(properties) // a map of strings always encodes
	return string(text)
}

// propertyHash is stored, so it can never change.
func propertyHash(name, value string) int64 {
	sum := sha256.Sum256([]byte(name + "\x00" + value))
	return int64(binary.BigEndian.Uint64(sum[:]))
}
