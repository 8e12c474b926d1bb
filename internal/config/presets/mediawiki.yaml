cookie-ignore: tracking
