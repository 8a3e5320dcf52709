CREATE TABLE customers (
	id char(32) PRIMARY KEY, name varchar(40) NOT NULL, country char(3), active boolean NOT NULL, born date,
	opens_at time(6), created_at datetime(6) NOT NULL, settings json);
CREATE TABLE fees (
	id bigint PRIMARY KEY, customer_id char(32) NOT NULL REFERENCES customers (id), amount decimal(30, 15) NOT NULL,
	units decimal(10, 2) NOT NULL, cents decimal(12) NOT NULL, weight double, receipt blob, created_at datetime(6) NOT NULL);
INSERT INTO customers SELECT md5(seq), concat('customer ', lpad(seq, 2, '0')), elt(seq % 3 + 1, 'no', 'swe'), seq % 4 > 0,
	DATE '1980-01-01' + INTERVAL seq * 400 DAY, addtime('08:00:00', sec_to_time(seq * 0.25)),
	TIMESTAMP '2025-03-01 12:00:00' + INTERVAL seq * 86400100000 MICROSECOND, json_object('plan', elt(seq % 2 + 1, 'free', 'paid'), 'seats', seq)
	FROM seq_1_to_20;
INSERT INTO fees SELECT seq, md5(seq % 17 + 1), if(seq % 5 = 0, seq * 1000 / 7.000000000000000, seq * seq * 2.25), seq % 7 + 1, seq * 101, seq / 8,
	unhex(md5(seq)), TIMESTAMP '2025-03-01 12:00:00' + INTERVAL seq * 25200020000 MICROSECOND
	FROM seq_1_to_200;
