CREATE TABLE customers (
	id uuid PRIMARY KEY, name varchar(40) NOT NULL, country char(3), active boolean NOT NULL, born date,
	opens_at time, created_at timestamptz NOT NULL, settings jsonb);
CREATE TABLE fees (
	id bigint PRIMARY KEY, customer_id uuid NOT NULL REFERENCES customers, amount numeric(30, 15) NOT NULL,
	units numeric(10, 2) NOT NULL, cents numeric(12) NOT NULL, weight float8, lasted interval, receipt bytea, created_at timestamp NOT NULL);
INSERT INTO customers SELECT md5(n::text)::uuid, 'customer ' || lpad(n::text, 2, '0'), (ARRAY['no', 'swe', NULL])[n % 3 + 1], n % 4 > 0,
	date '1980-01-01' + n * 400, time '08:00' + n * interval '0.25 s',
	timestamptz '2025-03-01 12:00Z' + n * interval '1 day 0.1 s', jsonb_build_object('plan', (ARRAY['free', 'paid'])[n % 2 + 1], 'seats', n)
	FROM generate_series(1, 20) n;
INSERT INTO fees SELECT n, md5((n % 17 + 1)::text)::uuid, CASE n % 5 WHEN 0 THEN n * 1000 / 7.0 ELSE n * n * 2.25 END, n % 7 + 1, n * 101, n / 8.0,
	n * interval '11 hours 0.5 s', decode(md5(n::text), 'hex'), timestamp '2025-03-01 12:00' + n * interval '7 hours 0.02 s'
	FROM generate_series(1, 200) n;
